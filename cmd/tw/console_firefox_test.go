package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/firefox"
)

func TestInFirefoxAJobAndAnUploadOutliveRelayRestarts(t *testing.T) {
	if os.Getenv("SOAK") == "" {
		t.Skip("make soak runs this")
	}
	const restarts = 10
	const uploadSize = 200e6
	const progress = `document.querySelector("progress")?.value`

	w, sshd := consoleWorld(t)
	page := firefox.Open(t, firefox.Light)
	page.Expect(" wss://" + twtest.Local(w.relayPort))
	page.Go(w.invite("create", "user", "ann", "--port", itoa(sshd.Port), "--account", sshd.Account).Link)
	page.Type(terminalInput, "echo $$ >"+w.path("pid")+"; echo started-$((6*7)); ")
	page.Type(terminalInput, "until [ -e "+w.path("done")+" ]; do sleep 0.1; done; echo job-$((6*7))\r")
	page.Await("started-42")
	page.Await("0 entries")
	content := noiseText(uploadSize)
	twtest.Write(t, w.path("big"), content)
	page.ChooseFiles("#picker", w.path("big"))
	page.Until(progress + " > 0")

	uploaded := filepath.Join(sshd.Files, "big")
	interrupted := 0
	for range restarts {
		w.relay.Kill()
		page.Until(linkIsDown)
		if !exists(uploaded) {
			interrupted++
		}
		w.startRelay("--console")
		page.Until(linkIsUp)
	}
	t.Logf("%d of %d restarts came during the upload", interrupted, restarts)
	if interrupted == 0 {
		t.Error("the upload was never interrupted")
	}
	twtest.Write(t, w.path("done"), "")
	page.Await("job-42")
	for !exists(uploaded) {
		before := page.Eval(progress)
		twtest.Await(t, "progress", func() bool { return page.Eval(progress) != before || exists(uploaded) })
	}
	if twtest.Read(t, uploaded) != content {
		t.Error("the file has changed in transit")
	}
	twtest.Lacks(t, page.Text(), "has ended")
	page.Look("console")

	shell := "/proc/" + strings.TrimSpace(twtest.Read(t, w.path("pid"))) + "/cwd"
	if !exists(shell) {
		t.Fatal("the shell has ended before the revocation")
	}
	w.tw("revoke", "user", "ann", "--yes")
	page.Await("Access was revoked")
	page.Await("This terminal has ended")
	twtest.Await(t, "the shell's process to end", func() bool { return !exists(shell) })
}
