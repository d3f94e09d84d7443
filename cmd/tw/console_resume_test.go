package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/chromium"
)

const (
	linkIsDown = `!document.getElementById("link-state").hidden`
	linkIsUp   = `document.getElementById("link-state").hidden`

	// failedSocket is in what a browser logs for each attempt at a relay that is down.
	failedSocket = "WebSocket connection"
)

// openShell gives the new user ann an account, and opens her invite.
func (w *world) openShell(sshd *twtest.SSHD) *chromium.Page {
	page := openConsole(w.t, w.invite("create", "user", "ann", "--port", itoa(sshd.Port), "--account", sshd.Account).Link)
	page.Expect(failedSocket)
	awaitShell(page)
	return page
}

func TestAJobAndAnUploadOutliveRelayRestarts(t *testing.T) {
	w, sshd := consoleWorld(t)
	page := filesPage{Page: w.openShell(sshd), t: t}
	page.Type(terminalInput, "until [ -e "+w.path("done")+" ]; do sleep 0.1; done; echo job-$((6*7))\r")
	content := noiseText(twtest.Size(24<<20, 200e6))
	twtest.Write(t, w.path("big"), content)
	page.Await("0 entries")
	page.Do(chromedp.SetUploadFiles("#picker", []string{w.path("big")}))
	page.Until(`document.querySelector("progress")?.value > 0`)

	for restart := range twtest.Size(2, 10) {
		w.relay.Kill()
		page.Until(linkIsDown)
		if restart == 0 {
			page.Look("console-waiting")
		}
		w.startRelay("--console")
		page.Until(linkIsUp)
	}
	twtest.Write(t, w.path("done"), "")
	page.Await("job-42")
	page.awaitTransfer(filepath.Join(sshd.Files, "big"))
	if twtest.Read(t, filepath.Join(sshd.Files, "big")) != content {
		t.Error("the file has changed in transit")
	}
	twtest.Lacks(t, page.Text(), "has ended")
}

func TestAShellOutlivesAFailover(t *testing.T) {
	w, sshd := consoleWorld(t)
	page := w.openShell(sshd)
	page.Type(terminalInput, "kept=$((8*8))\r")
	w.tw("join", "relay", w.startRemoteRelay("second").code())
	page.Until(`import("./device.js").then(d => d.recall("relays")).then(list => list.relays.length == 2)`)
	w.relay.Kill()
	page.Type(terminalInput, "echo still-$kept\r")
	page.Await("still-64")
}

func TestTheConsoleReconnectsAndKeepsTheScrollback(t *testing.T) {
	w, sshd := consoleWorld(t)
	twtest.Check(t, os.Mkdir(filepath.Join(sshd.Files, "folder"), 0o700))
	twtest.Write(t, filepath.Join(sshd.Files, "folder", "inside"), "")
	page := filesPage{Page: w.openShell(sshd), t: t}
	page.act("folder", "Open", "")
	page.Await("inside")

	w.server.Kill()
	page.Await("server is offline")
	twtest.Write(t, filepath.Join(sshd.Files, "folder", "newer"), "")
	w.server = w.serve("server")
	page.Await("This is a new shell")
	page.Type(terminalInput, "echo again-$((7*7))\r")
	page.Await("again-49")
	page.Await("42nd")
	page.Await("newer")

	// A session that the operator has ended is not lost, so the page does not come back unasked.
	w.tw("close", "session", "--user", "ann")
	page.Await("The operator has ended this session")
	page.Press("#retry")
	page.Until(`!document.body.innerText.includes("again-49")`)
	awaitShell(page.Page)
}

func TestTheHomePageListsEveryServer(t *testing.T) {
	w, sshd := consoleWorld(t)
	page := w.openShell(sshd)
	w.join("plant", "plant")
	w.start("plant", "create", "user", "bob", "--port", "5432", "--out", w.path("bob.tw")).Expect(0)

	page.Press("#toggle-home")
	filesPage{Page: page, t: t}.drop("bob.tw", twtest.Read(t, w.path("bob.tw")))
	page.Await("as bob")
	page.Await("No account or desktop is granted to you here")
	page.Await("Terminal and files")
	page.Look("console-home")
	page.Press(".places a.shell")
	awaitShell(page)
	if address := page.Eval("location.search"); !strings.Contains(address, "kind=shell") {
		t.Errorf("the shell's address is %s", address)
	}

	page.Press("#toggle-home")
	page.Press(`[aria-label="Forget plant"]`)
	page.Press("#agree")
	page.Until(`import("./device.js").then(d => d.listDevices()).then(all => all.length == 1 && all[0].user == "ann")`)
}
