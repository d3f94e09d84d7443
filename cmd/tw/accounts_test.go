package main

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

func TestAccounts(t *testing.T) {
	w, sshd := consoleWorld(t)
	w.tw("create", "user", "ann", "--port", itoa(sshd.Port), "--account", sshd.Account)
	w.createUser("bob", sshd.Port)
	w.start("server", "create", "user", "cy", "--port", "22", "--account", "a b").Expect(2, "not the name of an account")
	enter := func(user string) *twtest.Process {
		return w.sshWithoutKeys(user, "-o", "IdentitiesOnly=yes", sshd.Account+"@"+user+".tw", "--", "echo $((6*7))")
	}
	twtest.Contains(t, enter("ann").Expect(0), "42")
	sshd.Stderr.Await(t, "ID ann@tw")
	enter("bob").Expect(255, "Permission denied")

	ann := w.mustLogIn(w.bundle("ann"))
	cert := requestCertificate(ann, sshd.Account)
	const maxSeconds = 600
	lifetime := cert.ValidBefore - cert.ValidAfter
	if len(cert.ValidPrincipals) != 1 || lifetime > maxSeconds || cert.CriticalOptions["source-address"] == "" {
		t.Errorf("too much is signed: %+v", cert)
	}
	if requestCertificate(ann, "other") != nil {
		t.Error("an account that is not granted is signed for")
	}
	notGranted := fmt.Appendf(nil, `{"host": "127.0.0.1", "port": %d}`, w.relayPort)
	ok, why, _ := ann.SendRequest(tunnel.RequestHostKey, true, notGranted)
	if ok || !strings.Contains(string(why), "not among") {
		t.Errorf("a port that is not granted was dialled: %s", why)
	}
	stray := newKey()
	w.edit(w.keysFile(), "ann@tw\n", "ann@tw\npermitopen=\"127.0.0.1:9\" "+sshkey.Text(stray.PublicKey())+"\n")
	if requestCertificate(w.mustLogIn(w.bundle("ann"), ssh.PublicKeys(stray)), sshd.Account) != nil {
		t.Error("another key under ann's UUID has her accounts")
	}
	w.tw("edit", "user", "ann", "--account", "")
	if requestCertificate(ann, sshd.Account) != nil {
		t.Error("an account that was taken away is still signed for")
	}
	twtest.Await(t, "the record", func() bool { return len(w.events("--kind", "certificate_issued")) > 0 })
}

// trustingSSHD runs an sshd that trusts the server's certificates.
func (w *world) trustingSSHD() *twtest.SSHD {
	twtest.Write(w.t, w.path("ca.pub"), w.tw("export", "ssh-ca"))
	return twtest.StartSSHD(w.t, "TrustedUserCAKeys "+w.path("ca.pub")+"\n")
}

// sshWithoutKeys runs tw ssh with none of the keys and known hosts of whoever runs the tests.
func (w *world) sshWithoutKeys(dir string, args ...string) *twtest.Process {
	command := []string{
		"ssh",
		"-o", "BatchMode=yes",
		"-o", "IdentityAgent=none",
		"-o", "IdentityFile=none",
		"-o", "StrictHostKeyChecking=no",
		"-o", "UserKnownHostsFile=/dev/null",
	}
	return w.start(dir, append(command, args...)...)
}

// requestCertificate asks the server to sign a new key for account. It returns nil if the server refuses.
func requestCertificate(c *ssh.Client, account string) *ssh.Certificate {
	request := tunnel.Certify{Account: account, Key: sshkey.Text(newKey().PublicKey())}
	ok, text, _ := c.SendRequest(tunnel.RequestCertify, true, twtest.Must(json.Marshal(request)))
	if !ok {
		return nil
	}
	key, _, err := sshkey.ReadAny(text)
	return twtest.Must(key, err).(*ssh.Certificate)
}

func TestLosingAnAccountClosesItsShell(t *testing.T) {
	w, sshd := consoleWorld(t)
	database := twtest.Echo(t).Port
	for name, takeAway := range map[string]func(name string){
		"ann": func(name string) { w.tw("edit", "user", name, "--account", "") },
		"bob": func(string) { w.configure("allow_accounts = []\n") },
	} {
		w.configure("")
		w.tw("create", "user", name, "--port", itoa(sshd.Port), "--port", itoa(database), "--account", sshd.Account)
		shell := w.sshWithoutKeys(name, "-p", itoa(sshd.Port), sshd.Account+"@"+name+".tw", "--", "echo started; exec sleep 60")
		shell.Stdout.Await(t, "started")
		other := twtest.Must(w.mustLogIn(w.bundle(name)).Dial("tcp", twtest.Local(database)))
		twtest.Check(t, twtest.Ping(other))
		takeAway(name)
		shell.Expect(255)
		twtest.Check(t, twtest.Ping(other))
	}
}

func TestAForbiddenAccountIsExplainedAndLeavesNoSession(t *testing.T) {
	w, sshd := consoleWorld(t)
	w.tw("create", "user", "ann", "--port", itoa(sshd.Port), "--account", sshd.Account)
	w.configure("allow_accounts = []\n")
	denied := w.sshWithoutKeys("ann", sshd.Account+"@ann.tw", "--", "true")
	denied.Expect(255, "allow_accounts")
	twtest.Lacks(t, denied.Stderr.String(), "trying again")
	twtest.Await(t, "the record", func() bool { return len(w.events("--kind", "forward_denied")) > 0 })
	twtest.Await(t, "the sessions to end", func() bool { return len(w.sessions()) == 0 })
}
