package main

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/chromium"
)

// consoleWorld runs a relay that serves the console, a server, and an sshd that trusts the server's certificates.
func consoleWorld(t *testing.T) (*world, *twtest.SSHD) {
	w := emptyWorld(t)
	w.startRelay("--console")
	w.server = w.join("server", "office")
	return w, w.trustingSSHD()
}

// openConsole starts a browser that accepts the relay's own certificate.
func openConsole(t *testing.T, address string) *chromium.Page {
	page := chromium.Open(t, chromedp.Flag("ignore-certificate-errors", true))
	page.Go(address)
	return page
}

// terminalInput selects the element that takes the keys of the visible terminal.
const terminalInput = `#screens > :not([hidden]) textarea`

func awaitShell(page *chromium.Page) {
	page.Type(terminalInput, "echo $((6*7))nd\r")
	page.Await("42nd")
}

// drawScript shows the terminal's size in green on the alternate screen, and again after each resize.
const drawScript = `tput smcup
draw() { clear; tput setaf 2; echo "size $(stty size)"; }
trap draw WINCH
draw
while sleep 0.1; do :; done
`

// pasteScript pastes a text into the element that has the focus.
const pasteScript = `(() => {
	const clipboardData = new DataTransfer();
	clipboardData.setData("text/plain", %q);
	document.activeElement.dispatchEvent(new ClipboardEvent("paste", {clipboardData}));
})()`

// tapRelay returns the port of a TLS proxy that copies all that the relay sends into seen.
func (w *world) tapRelay(seen io.Writer) int {
	cert := twtest.NewAuthority(w.t, "tap").Issue(time.Now(), "127.0.0.1")
	return twtest.Serve(w.t, func(c *net.TCPConn) {
		browser := tlsServer(c, cert)
		relay, err := tls.Dial("tcp", twtest.Local(w.relayPort), &tls.Config{InsecureSkipVerify: true})
		if err != nil {
			return // A test may restart the relay.
		}
		go func() {
			io.Copy(relay, browser)
			relay.Close()
		}()
		io.Copy(browser, io.TeeReader(relay, seen))
	}).Port
}

func TestConsoleTerminal(t *testing.T) {
	w, sshd := consoleWorld(t)
	w.relay.Stderr.Await(t, "browsers will not trust")
	var tap twtest.Buffer
	tapPort := w.tapRelay(&tap)
	link := w.invite("create", "user", "ann", "--port", itoa(sshd.Port), "--account", sshd.Account).Link
	page := openConsole(t, strings.Replace(link, itoa(w.relayPort), itoa(tapPort), 1))
	awaitShell(page)
	page.Until(`location.hash == ""`)
	page.Until(`import("./device.js").then(d => d.recall("device")).then(d => d.key.secret.extractable === false)`)

	twtest.Write(t, w.path("draw"), drawScript)
	page.Type(terminalInput, "bash "+w.path("draw")+"\r")
	page.Until(`/size \d+ (9|1\d)\d/.test(document.body.innerText) && !!document.querySelector(".xterm-fg-2")`)
	page.Do(chromedp.EmulateViewport(390, 800))
	page.Until(`/size \d+ [34]\d\b/.test(document.body.innerText) && !/size \d+ (9|1\d)\d/.test(document.body.innerText)`)
	page.Do(chromedp.EmulateViewport(1280, 800))
	page.Press("#new-tab")
	page.Await("Terminal 2")
	page.Type(terminalInput, "")
	page.Eval(fmt.Sprintf(pasteScript, "echo classified-$((1+1)); ls --color /"))
	page.Type(terminalInput, "\r")
	page.Await("classified-2")
	page.Look("console")
	twtest.Contains(t, tap.String(), "SSH-2.0-tw\r\n", "immutable", "default-src 'none'")
	twtest.Lacks(t, tap.String(), "classified", "42nd", "SSH-2.0-OpenSSH")

	w.tw("revoke", "user", "ann", "--yes")
	page.Await("Access was revoked")
	page.Await("This terminal has ended")
	page.Look("console-revoked")
	page.Press("#forget")
	page.Press("#agree")
	page.Await("drop your bundle")
	page.Until(`import("./device.js").then(d => d.recall("device")).then(d => d === undefined)`)
	page.Look("console-welcome")
}
