package main

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/chromium"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// trustingSSHD runs an sshd that trusts the server's certificates.
func (w *world) trustingSSHD() *twtest.SSHD {
	twtest.Write(w.t, w.path("ca.pub"), w.tw("export", "ssh-ca"))
	return twtest.StartSSHD(w.t, "TrustedUserCAKeys "+w.path("ca.pub")+"\n")
}

func consoleWorld(t *testing.T) (*world, *twtest.SSHD) {
	w := emptyWorld(t)
	w.startRelay("--console")
	w.server = w.join("server", "office")
	return w, w.trustingSSHD()
}

// openConsole starts a browser that takes the relay's own certificate.
func openConsole(t *testing.T, address string) *chromium.Page {
	page := chromium.Open(t, chromedp.Flag("ignore-certificate-errors", true))
	page.Go(address)
	return page
}

const keyboard = `#screens > :not([hidden]) textarea`

func awaitShell(page *chromium.Page) {
	page.Type(keyboard, "echo $((6*7))nd\r")
	page.Await("42nd")
}

func TestConsoleTerminal(t *testing.T) {
	w, sshd := consoleWorld(t)
	w.relay.Stderr.Await(t, "browsers will not trust")
	var tap twtest.Buffer
	cert := twtest.NewAuthority(t, "tap").Issue(time.Now(), "127.0.0.1")
	front := twtest.Serve(t, func(c *net.TCPConn) { // sees what the relay sees
		browser, relay := tls.Server(c, &tls.Config{Certificates: []tls.Certificate{cert}}), tls.Client(twtest.Dial(t, w.relayPort), &tls.Config{InsecureSkipVerify: true})
		go func() { io.Copy(relay, browser); relay.Close() }()
		io.Copy(browser, io.TeeReader(relay, &tap))
	})
	link := decode[handed](t, w.tw("create", "user", "ann", "--port", itoa(sshd.Port), "--account", sshd.Account, "--invite", "--json")).Link
	page := openConsole(t, strings.Replace(link, itoa(w.relayPort), itoa(front.Port), 1))
	awaitShell(page)
	page.Until(`location.hash == ""`)
	page.Until(`import("./device.js").then(d => d.recall("device")).then(d => d.key.secret.extractable === false)`)

	twtest.Write(t, w.path("draw"), `tput smcup; draw() { clear; tput setaf 2; echo "size $(stty size)"; }; trap draw WINCH; draw; while sleep 0.1; do :; done`)
	page.Type(keyboard, "bash "+w.path("draw")+"\r")
	page.Until(`/size \d+ 1\d\d/.test(document.body.innerText) && !!document.querySelector(".xterm-fg-2")`)
	page.Do(chromedp.EmulateViewport(390, 800))
	page.Until(`/size \d+ [34]\d\b/.test(document.body.innerText) && !/size \d+ 1\d\d/.test(document.body.innerText)`)
	page.Do(chromedp.EmulateViewport(1280, 800))
	page.Press("#new-tab")
	page.Await("Terminal 2")
	page.Type(keyboard, "")
	page.Eval(`(d => (d.setData("text/plain", "echo classified-$((1+1)); ls --color /"), document.activeElement.dispatchEvent(new ClipboardEvent("paste", {clipboardData: d}))))(new DataTransfer())`)
	page.Type(keyboard, "\r")
	page.Await("classified-2")
	page.Look("console")
	twtest.Contains(t, tap.String(), "SSH-2.0-tw\r\n", "integrity=\"sha256-", "default-src 'none'")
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

// By tw console, for a relay that serves no page; with a bundle, and the user's own key in the account's file.
func TestConsoleFiles(t *testing.T) {
	w, sshd := newWorld(t), twtest.StartSSHD(t, "")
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
	twtest.Write(t, w.path("big"), string(twtest.Must(io.ReadAll(twtest.Noise(1, twtest.Size(4<<20, 200e6))))))

	_, answer := w.knock("GET /console/ HTTP/1.1\r\nHost: relay\r\n\r\n")
	twtest.Contains(t, answer, "404")
	local := w.start("ann", "console", "--port", "0")
	local.Stdout.Await(t, "/console/\n")
	address := strings.TrimSpace(local.Stdout.String())
	for header, value := range map[string]string{"Host": "rebound.example:80", "Origin": "http://other.example"} {
		req := twtest.Must(http.NewRequest(http.MethodGet, address+"carry", nil))
		req.Header = http.Header{header: {value}, "Connection": {"Upgrade"}, "Upgrade": {"websocket"}, "Sec-WebSocket-Version": {"13"}, "Sec-WebSocket-Key": {"AAAAAAAAAAAAAAAAAAAAAA=="}}
		req.Host = req.Header.Get("Host")
		resp, err := http.DefaultClient.Do(req)
		twtest.Check(t, err)
		if resp.Body.Close(); resp.StatusCode != http.StatusForbidden {
			t.Errorf("%s: %s", value, resp.Status)
		}
	}

	page := chromium.Open(t)
	page.Go(address)
	page.Await("drop your bundle")
	drop := func(name, text string) {
		page.Eval(fmt.Sprintf(`(d => (d.items.add(new File([%q], %q)), dispatchEvent(new DragEvent("drop", {dataTransfer: d}))))(new DataTransfer())`, text, name))
	}
	b := w.bundle("ann")
	b.Relays[0].Pin = strings.Repeat("0", 64)
	drop("ann.tw", string(twtest.Must(b.Marshal())))
	page.Await("certificate")
	drop("ann.tw", twtest.Read(t, w.path("ann.tw")))
	page.Press("#agree")
	page.Type("#account", "nobody\r")
	page.Await("does not let you in as nobody")
	page.Look("console-account")
	page.Eval(`document.getElementById("account").value = ""`)
	page.Type("#account", sshd.Account+"\r")
	page.Await("<script>alert(1)<.script>")
	page.Await("résumé 日本.txt")

	act := func(name, action, answer string) {
		page.Press(`[aria-label="Actions for ` + name + `"]`)
		if page.Press("#menu [name=" + action + "]"); answer != "" {
			page.Type("#answer", answer+"\r")
		}
	}
	settled := func(entries int) {
		page.Until(fmt.Sprintf(`!document.querySelector("#transfers li") && document.querySelectorAll("#entries li").length == %d`, entries))
	}
	moved := func(path string) { // as slowly as the machine likes, so long as it moves
		for last := ""; ; {
			if _, err := os.Stat(path); err == nil {
				return
			}
			twtest.Await(t, "progress", func() bool {
				now := page.Eval(`document.querySelector("progress")?.value`)
				_, err := os.Stat(path)
				defer func() { last = now }()
				return now != last || err == nil
			})
		}
	}
	page.Eval(`new MutationObserver((_, o) => (o.disconnect(), document.querySelector("#transfers button").click())).observe(document.getElementById("transfers"), {childList: true})`)
	page.Do(chromedp.SetUploadFiles("#picker", []string{w.path("big")}))
	page.Until(`document.getElementById("picker").value == ""`)
	settled(4)
	page.Do(chromedp.SetUploadFiles("#picker", []string{w.path("big")}))
	moved(at("big"))
	settled(5)
	act("big", "Download", "")
	moved(filepath.Join(page.Downloads, "big"))
	if sent := twtest.Read(t, w.path("big")); twtest.Read(t, at("big")) != sent || twtest.Read(t, filepath.Join(page.Downloads, "big")) != sent {
		t.Error("the file has changed on its way")
	}

	twtest.Check(t, os.Chmod(at("résumé 日本.txt"), 0o640))
	drop("résumé 日本.txt", "new")
	page.Press("#agree")
	twtest.Await(t, "the new content", func() bool { return twtest.Read(t, at("résumé 日本.txt")) == "new" })
	page.Await("3 B · 640")
	page.Press("#new-folder")
	page.Type("#answer", "made\r")
	settled(6)
	act("made", "Rename", "kept")
	act("kept", "Permissions", "2750")
	page.Await("2750")
	if mode := twtest.Must(os.Stat(at("kept"))).Mode(); mode != os.ModeDir|os.ModeSetgid|0o750 {
		t.Error(mode)
	}
	page.Look("console-files")
	act("link", "Delete", "")
	page.Press("#agree")
	settled(5)
	act("many", "Open", "")
	settled(many)
	page.Press("#crumbs button:nth-last-child(2)")
	settled(5)

	w.relay.Kill()
	page.Await("The link to the server is lost")
}

func TestAccounts(t *testing.T) {
	w, sshd := consoleWorld(t)
	w.tw("create", "user", "ann", "--port", itoa(sshd.Port), "--account", sshd.Account)
	w.createUser("bob", sshd.Port)
	w.start("server", "create", "user", "cy", "--port", "22", "--account", "a b").Expect(2, "not the name of an account")
	enter := func(user string) *twtest.Process {
		return w.start(user, "ssh", "-o", "BatchMode=yes", "-o", "IdentityAgent=none", "-o", "IdentitiesOnly=yes", "-o", "IdentityFile=none", "-o", "StrictHostKeyChecking=no",
			"-o", "UserKnownHostsFile=/dev/null", sshd.Account+"@"+user+".tw", "--", "echo $((6*7))")
	}
	twtest.Contains(t, enter("ann").Expect(0), "42")
	sshd.Stderr.Await(t, "ID ann@tw")
	enter("bob").Expect(255, "Permission denied")

	certify := func(c *ssh.Client, account string) *ssh.Certificate {
		ok, text, _ := c.SendRequest(tunnel.RequestCertify, true, twtest.Must(json.Marshal(tunnel.Certify{Account: account, Key: sshkey.Text(newKey().PublicKey())})))
		if !ok {
			return nil
		}
		key, _, err := sshkey.ReadAny(text)
		return twtest.Must(key, err).(*ssh.Certificate)
	}
	ann := twtest.Must(w.login(w.bundle("ann")))
	cert := certify(ann, sshd.Account)
	if len(cert.ValidPrincipals) != 1 || cert.ValidBefore-cert.ValidAfter > 600 || cert.CriticalOptions["source-address"] == "" || certify(ann, "other") != nil {
		t.Errorf("too much is signed: %+v", cert)
	}
	if ok, why, _ := ann.SendRequest(tunnel.RequestHostKey, true, fmt.Appendf(nil, `{"host": "127.0.0.1", "port": %d}`, w.relayPort)); ok || !strings.Contains(string(why), "not among") {
		t.Errorf("a port that is not granted was dialled: %s", why)
	}
	stray := newKey()
	w.edit(w.keysFile(), "ann@tw\n", "ann@tw\npermitopen=\"127.0.0.1:9\" "+sshkey.Text(stray.PublicKey())+"\n")
	if certify(twtest.Must(w.login(w.bundle("ann"), ssh.PublicKeys(stray))), sshd.Account) != nil {
		t.Error("another key under ann's UUID has her accounts")
	}
	w.tw("edit", "user", "ann", "--account", "")
	if certify(ann, sshd.Account) != nil {
		t.Error("an account that was taken away is still signed for")
	}
	twtest.Await(t, "the record", func() bool { return len(w.events("--kind", "certificate_issued")) > 0 })
}
