package main

import (
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

func TestTheConsoleLearnsOnlyOfWhatIsGranted(t *testing.T) {
	w := newSiteWorld(t, "localhost").run()
	ask := func(c *ssh.Client, request, payload string) string {
		_, reply, err := c.SendRequest(request, true, []byte(payload))
		twtest.Check(t, err)
		return string(reply)
	}
	w.tw("create", "user", "ann", "--port", "wiki", "--port", "22", "--account", "tw-no-such-account")
	ann := w.mustLogIn(w.bundle("ann"))
	twtest.Contains(t, ask(ann, tunnel.RequestAccountExists, "tw-no-such-account"), "false")
	twtest.Contains(t, ask(ann, tunnel.RequestAccountExists, "root"), "not granted")
	published := ask(ann, tunnel.RequestPublished, "")
	twtest.Contains(t, published, w.url("wiki", ""))
	twtest.Lacks(t, published, "docs")

	via, code := w.asInvited(w.invite("create", "user", "bob", "--port", "5432").Invite)
	bob := w.mustLogIn(via, ssh.PublicKeys(newKey()))
	twtest.Contains(t, ask(bob, tunnel.RequestEnrolConsole, code.Secret), tunnel.NotForConsole)
	twtest.Contains(t, ask(bob, tunnel.RequestEnrolConsole, "another secret"), string(tunnel.InviteExpired))
}
