package main

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/chromium"
)

// The relay serves no page here, so tw console does. The user has a bundle, whose key is in the account's authorized_keys.
func TestConsoleFiles(t *testing.T) {
	w := newWorld(t)
	sshd := twtest.StartSSHD(t, "")
	w.createUser("ann", sshd.Port)
	twtest.Write(t, sshd.Keys, sshkey.Text(w.bundle("ann").PublicKey)+"\n")
	at := func(name string) string { return filepath.Join(sshd.Files, name) }
	many := twtest.Size(1000, 10_000)
	twtest.Check(t, os.Mkdir(at("many"), 0o700))
	for i := range many {
		twtest.Write(t, at("many/"+itoa(i)), "")
	}
	twtest.Check(t, os.Symlink(at("many"), at("link")))
	for _, name := range []string{"<script>alert(1)<.script>", "résumé 日本.txt"} {
		twtest.Write(t, at(name), "old")
	}
	twtest.Write(t, w.path("big"), noiseText(twtest.Size(4<<20, 200e6)))

	_, answer := w.askRelay("GET /console/ HTTP/1.1\r\nHost: relay\r\n\r\n")
	twtest.Contains(t, answer, "404")
	local := w.start("ann", "console", "--port", "0")
	local.Stdout.Await(t, "/console/\n")
	address := strings.TrimSpace(local.Stdout.String())
	expectUpgradeForbidden(t, address+"carry", "Host", "rebound.example:80")
	expectUpgradeForbidden(t, address+"carry", "Origin", "http://other.example")

	page := filesPage{Page: chromium.Open(t), t: t}
	page.Go(address)
	page.Await("drop your bundle")
	b := w.bundle("ann")
	b.Relays[0].Pin = strings.Repeat("0", 64)
	page.drop("ann.tw", string(twtest.Must(b.Marshal())))
	page.Await("certificate")
	page.drop("ann.tw", twtest.Read(t, w.path("ann.tw")))
	page.Press("#agree")
	page.Type("#account", "nobody\r")
	page.Await("does not let you in as nobody")
	page.Look("console-account")
	page.Eval(`document.getElementById("account").value = ""`)
	page.Type("#account", sshd.Account+"\r")
	page.Await("<script>alert(1)<.script>")
	page.Await("résumé 日本.txt")

	// The first upload is cancelled, and leaves nothing.
	page.Eval(cancelNextTransferScript)
	page.Do(chromedp.SetUploadFiles("#picker", []string{w.path("big")}))
	page.Until(`document.getElementById("picker").value == ""`)
	page.awaitEntries(4)
	page.Do(chromedp.SetUploadFiles("#picker", []string{w.path("big")}))
	page.awaitTransfer(at("big"))
	page.awaitEntries(5)
	page.act("big", "Download", "")
	page.awaitTransfer(filepath.Join(page.Downloads, "big"))
	sent := twtest.Read(t, w.path("big"))
	uploaded := twtest.Read(t, at("big"))
	downloaded := twtest.Read(t, filepath.Join(page.Downloads, "big"))
	if uploaded != sent || downloaded != sent {
		t.Error("the file has changed in transit")
	}

	twtest.Check(t, os.Chmod(at("résumé 日本.txt"), 0o640))
	page.drop("résumé 日本.txt", "new")
	page.Press("#agree")
	twtest.Await(t, "the new content", func() bool { return twtest.Read(t, at("résumé 日本.txt")) == "new" })
	page.Await("3 B · 640")
	page.Press("#new-folder")
	page.Type("#answer", "made\r")
	page.awaitEntries(6)
	page.act("made", "Rename", "kept")
	page.act("kept", "Permissions", "2750")
	page.Await("2750")
	if mode := twtest.Must(os.Stat(at("kept"))).Mode(); mode != os.ModeDir|os.ModeSetgid|0o750 {
		t.Error(mode)
	}
	page.Look("console-files")
	page.act("link", "Delete", "")
	page.Press("#agree")
	page.awaitEntries(5)
	page.act("many", "Open", "")
	page.awaitEntries(many)
	page.Press("#crumbs button:nth-last-child(2)")
	page.awaitEntries(5)

	page.Expect("WebSocket")
	w.relay.Kill()
	page.Await("The link to the server is lost")
}

// expectUpgradeForbidden asks for a WebSocket with one more header, and checks that the answer is 403.
func expectUpgradeForbidden(t *testing.T, url, header, value string) {
	t.Helper()
	req := twtest.Must(http.NewRequest(http.MethodGet, url, nil))
	req.Header = http.Header{
		header:                  {value},
		"Connection":            {"Upgrade"},
		"Upgrade":               {"websocket"},
		"Sec-WebSocket-Version": {"13"},
		"Sec-WebSocket-Key":     {"AAAAAAAAAAAAAAAAAAAAAA=="},
	}
	req.Host = req.Header.Get("Host")
	resp, err := http.DefaultClient.Do(req)
	twtest.Check(t, err)
	resp.Body.Close()
	if resp.StatusCode != http.StatusForbidden {
		t.Errorf("%s: %s", value, resp.Status)
	}
}

// A filesPage is the console's file manager in a browser.
type filesPage struct {
	*chromium.Page
	t *testing.T
}

// dropScript drops a file with a text and a name on the page.
const dropScript = `(() => {
	const dataTransfer = new DataTransfer();
	dataTransfer.items.add(new File([%q], %q));
	dispatchEvent(new DragEvent("drop", {dataTransfer}));
})()`

// cancelNextTransferScript presses the button of the next transfer as soon as it appears.
const cancelNextTransferScript = `new MutationObserver((_, observer) => {
	observer.disconnect();
	document.querySelector("#transfers button").click();
}).observe(document.getElementById("transfers"), {childList: true})`

func (p filesPage) drop(name, text string) {
	p.Eval(fmt.Sprintf(dropScript, text, name))
}

// act picks an action from a file's menu, and types answer unless it is empty.
func (p filesPage) act(name, action, answer string) {
	p.t.Helper()
	p.Press(`[aria-label="Actions for ` + name + `"]`)
	p.Press("#menu [name=" + action + "]")
	if answer != "" {
		p.Type("#answer", answer+"\r")
	}
}

// awaitEntries waits until no transfer runs and the page lists n entries.
func (p filesPage) awaitEntries(n int) {
	p.t.Helper()
	p.Until(fmt.Sprintf(`!document.querySelector("#transfers li") && document.querySelectorAll("#entries li").length == %d`, n))
}

// awaitTransfer waits until path exists. The transfer may take any time, as long as it makes progress.
func (p filesPage) awaitTransfer(path string) {
	p.t.Helper()
	var progress string
	for !exists(path) {
		before := progress
		twtest.Await(p.t, "progress", func() bool {
			progress = p.Eval(`document.querySelector("progress")?.value`)
			return progress != before || exists(path)
		})
	}
}
