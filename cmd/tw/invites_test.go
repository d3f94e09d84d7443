package main

import (
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// An invitation is what a command prints for --invite --json.
type invitation struct {
	Invite string
	Link   string
}

// invite runs a command that gives a user access, with --invite.
func (w *world) invite(args ...string) invitation {
	w.t.Helper()
	return decode[invitation](w.t, w.tw(append(args, "--invite", "--json")...))
}

// enrol asks the server to enrol key, with an invite's secret, and reports whether it agreed.
func (w *world) enrol(via *bundle.Bundle, key ssh.Signer, secret string) bool {
	w.t.Helper()
	ok, _, _ := w.mustLogIn(via, ssh.PublicKeys(key)).SendRequest(tunnel.RequestEnrol, true, []byte(secret))
	return ok
}

// asInvited parses an invite, and also returns a bundle with which login comes under the invite's UUID.
func (w *world) asInvited(invite string) (*bundle.Bundle, codes.Invite) {
	code := twtest.Must(codes.ParseInvite(invite))
	return &bundle.Bundle{UUID: code.UUID, Relays: code.Relays, HostKey: w.hostKey()}, code
}

func TestInvites(t *testing.T) {
	w := newWorld(t)
	echo := twtest.Echo(t)
	local := twtest.FreePort()
	w.createUser("bob", echo.Port)
	invite := w.invite("create", "user", "ann", "--port", portPair(local, echo.Port)).Invite
	via, code := w.asInvited(invite)
	twtest.Lacks(t, w.folderText("relay")+w.folderText("server"), code.Secret)
	if u := w.user("ann"); u.State != access.StateInvited || w.keyLine("ann") != "" || len(u.Pending) > 0 {
		t.Fatalf("before enrolling: %+v", u)
	}

	// The relay has the UUID. With it, even a listed key reaches nothing, and a guessed secret enrols nothing.
	w.edit(w.keysFile(), " bob@tw", "")
	c := w.mustLogIn(via, ssh.PublicKeys(signer(w.bundle("bob"))))
	if _, err := c.Dial("tcp", twtest.Local(echo.Port)); err == nil {
		t.Error("an invite's UUID carried a forward")
	}
	if w.enrol(via, newKey(), "guess") {
		t.Fatal("a guess was enrolled")
	}
	if w.enrol(via, signer(w.bundle("bob")), code.Secret) {
		t.Fatal("another user's key was enrolled")
	}
	impostor := code
	impostor.HostKey = sshkey.Fingerprint(newKey().PublicKey())
	w.start("fooled", "connect", impostor.String()).Expect(1, "host key has changed")

	// Two machines race, one with the line as a mail program has wrapped it.
	winnerDir := "one"
	winner := w.start("one", "connect", invite)
	loser := w.start("two", "connect", "> "+invite[:70], "> "+invite[70:]+".")
	twtest.Await(t, "one to lose", func() bool { return !winner.Running() || !loser.Running() })
	if loser.Running() {
		winner, loser = loser, winner
		winnerDir = "two"
	}
	loser.Expect(1, "invite", "tw rotate user")
	w.awaitReady(winner, winnerDir, ipc.Client)
	twtest.Check(t, twtest.Ping(twtest.Dial(t, local)))
	w.awaitOffRoster(code.UUID.String())
	saved := twtest.Must(bundle.Load(w.path(winnerDir, "bundles", "ann.tw")))
	twtest.Lacks(t, w.folderText("server"), keyBody(string(saved.PrivateKey)))
	for _, again := range [][]string{{"connect"}, {"connect", "ann"}, {"connect", invite}} {
		winner.Stop()
		winner = w.awaitReady(w.start(winnerDir, again...), winnerDir, ipc.Client)
	}

	// The answer is lost: this machine has made its key, and the server has taken it.
	invite = w.invite("rotate", "user", "ann").Invite
	winner.Expect(1, "replaced")
	via, code = w.asInvited(invite)
	keyFile := w.path(winnerDir, "bundles", "enrolling-"+cred.HashSecret(code.Secret)[:16])
	if !w.enrol(via, twtest.Must(sshkey.LoadOrMake(keyFile)), code.Secret) {
		t.Fatal("the new key was not enrolled")
	}
	w.start("late", "connect", invite).Expect(1, "another machine has used this invite")
	w.awaitReady(w.start(winnerDir, "connect", invite), winnerDir, ipc.Client)

	// Asking again does not bring back a line that the operator has deleted.
	via, code = w.asInvited(w.invite("create", "user", "dee", "--port", "9").Invite)
	key := newKey()
	if !w.enrol(via, key, code.Secret) {
		t.Fatal("dee was not enrolled")
	}
	w.edit(w.keysFile(), w.keyLine("dee"), "")
	if w.enrol(via, key, code.Secret) {
		t.Fatal("dee was enrolled again")
	}

	expiring := w.invite("create", "user", "cy", "--port", "9", "--invite-for", "1s").Invite
	_, code = w.asInvited(expiring)
	w.awaitOffRoster(code.UUID.String())
	w.start("cy", "connect", expiring).Expect(1, "lapsed")
	twtest.Contains(t, w.tw("list", "users"), "invite lapsed")
}
