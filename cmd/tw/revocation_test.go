package main

import (
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func (w *world) keyLine(name string) string {
	return regexp.MustCompile(`(?m)^.* ` + name + `@tw\n`).FindString(twtest.Read(w.t, w.keysFile()))
}

func (w *world) rosterLine(name string) string {
	return fmt.Sprintf(`{"id": "%s", "email": "%s"},`, w.bundle(name).UUID, name)
}

func TestEachWayOut(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		cut     func(w *world)
		instant bool // done when cut returns
		told    string
		state   access.State
	}{
		"revoke":       {func(w *world) { w.tw("revoke", "user", "ann", "--yes") }, true, "access was revoked", ""},
		"suspend":      {func(w *world) { w.tw("suspend", "user", "ann") }, true, "access is suspended", access.StateSuspended},
		"rotate":       {func(w *world) { w.tw("rotate", "user", "ann") }, true, "replaced by a new one", access.StateActive},
		"expiry":       {func(w *world) { w.tw("edit", "user", "ann", "--expires", "2s") }, false, "access has expired", access.StateExpired},
		"key by hand":  {func(w *world) { w.edit(w.keysFile(), w.keyLine("ann"), "") }, false, "access was revoked", access.StateNoKey},
		"UUID by hand": {func(w *world) { w.edit(w.rosterFile(), w.rosterLine("ann"), "") }, false, "the relay refuses", access.StateRemoved},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			target := twtest.Echo(t)
			ann, annPort := w.online("ann", target.Port)
			_, bobPort := w.online("bob", twtest.Echo(t).Port)
			old := w.bundle("ann")
			// This one reads no events, as a client that ignores being told would not.
			deaf := twtest.Must(twtest.Must(w.login(old)).Dial("tcp", twtest.Local(target.Port)))
			idle := twtest.Dial(t, annPort)
			twtest.Check(t, twtest.Ping(idle))
			stopAnn, stopBob := twtest.Stream(t, annPort), twtest.Stream(t, bobPort)

			c.cut(w)
			if c.instant {
				twtest.Lacks(t, twtest.Read(t, w.keysFile()), sshkey.Text(signer(old).PublicKey()))
				twtest.Lacks(t, twtest.Read(t, w.rosterFile()), old.UUID.String())
				if n := w.status("server", ipc.Server).Sessions; n != 1 || twtest.Ping(deaf) == nil {
					t.Errorf("the command returned with %d sessions open", n)
				}
			}
			ann.Expect(1, c.told)
			twtest.Await(t, "the target's connections to close", func() bool { return target.Open.Load() == 0 })
			if _, err := io.ReadAll(idle); err == nil || stopAnn() == nil {
				t.Error("a cut connection ended as if it were whole")
			}
			if w.canLogIn(old) {
				t.Error("the old bundle logs in")
			}
			if c.state == "" {
				w.start("server", "show", "user", "ann").Expect(1, `there is no user "ann"`)
			} else {
				twtest.Await(t, string(c.state), func() bool { return w.user("ann").State == c.state })
			}
			twtest.Check(t, stopBob())

			switch c.state {
			case "":
				return
			case access.StateExpired:
				w.start("ann", "connect", "ann.tw").Expect(1, "access has expired")
				w.tw("edit", "user", "ann", "--expires", "never")
			default:
				w.tw("resume", "user", "ann")
			}
			w.connect("ann")
			twtest.Check(t, twtest.Ping(twtest.Dial(t, annPort)))
		})
	}
}

func TestTakingOnePortAway(t *testing.T) {
	w := newWorld(t)
	kept, byCommand, byHand := twtest.Echo(t), twtest.Echo(t), twtest.Echo(t)
	local := w.createUser("ann", kept.Port, byCommand.Port, byHand.Port)
	client := w.connect("ann")
	stopKept, first, second := twtest.Stream(t, local[0]), twtest.Dial(t, local[1]), twtest.Dial(t, local[2])
	twtest.Check(t, twtest.Ping(first))
	twtest.Check(t, twtest.Ping(second))
	if s := w.sessions(); len(s) != 1 || s[0].User != "ann" || len(s[0].Forwards) != 3 || s[0].Up == 0 {
		t.Fatalf("sessions: %+v", s)
	}

	twtest.Contains(t, w.tw("edit", "user", "ann", "--remove-port", itoa(byCommand.Port)), "Closed 1 forward.")
	if twtest.Ping(first) == nil {
		t.Error("the forward outlived the command")
	}
	twtest.Check(t, twtest.Ping(second))
	w.edit(w.keysFile(), fmt.Sprintf(`,permitopen="%s"`, twtest.Local(byHand.Port)), "")
	twtest.Await(t, "the second forward to close", func() bool { return byHand.Open.Load() == 0 })
	twtest.Await(t, "the local ports to close", func() bool { return len(w.status("ann", ipc.Client).Ports) == 1 })
	twtest.Check(t, stopKept())
	twtest.Lacks(t, client.Stderr.String(), "not connected")
}

func TestRevokingWhileOthersAreDown(t *testing.T) {
	w := newWorld(t)
	port := twtest.Echo(t).Port
	w.createUser("ann", port)
	w.createUser("bob", port)
	ann, bob := w.bundle("ann"), w.bundle("bob")

	w.relay.Kill()
	twtest.Contains(t, w.tw("revoke", "user", "ann", "--yes"), "Still pending at relay "+twtest.Local(w.relayPort))
	w.server.Kill()
	twtest.Contains(t, w.tw("revoke", "user", "bob", "--yes"), "The server is not running")
	w.createUser("bob", port)
	twtest.Contains(t, w.tw("list", "users"), "revoked, pending at", "active, pending at")
	twtest.Contains(t, twtest.Read(t, w.rosterFile()), ann.UUID.String(), bob.UUID.String())

	w.startRelay()
	w.server = w.serve("server")
	twtest.Lacks(t, twtest.Read(t, w.rosterFile()), ann.UUID.String(), bob.UUID.String())
	twtest.Lacks(t, w.tw("list", "users"), "pending", "ann")
	if w.canLogIn(ann) || w.canLogIn(bob) || !w.canLogIn(w.bundle("bob")) {
		t.Error("only the new bob should log in")
	}
}

func TestEditingTheRosterByHand(t *testing.T) {
	w := newWorld(t)
	echo := twtest.Echo(t)
	_, local := w.online("ann", echo.Port)
	stop := twtest.Stream(t, local)
	w.code("lab")
	good, guest, key := twtest.Read(t, w.rosterFile()), w.bundle("ann"), newKey()
	twtest.Write(t, w.keysFile(), twtest.Read(t, w.keysFile())+fmt.Sprintf("permitopen=%q %s from a laptop\n", twtest.Local(echo.Port), sshkey.Text(key.PublicKey())))
	with := func(entry string) string { return strings.Replace(good, `"clients": [`, `"clients": [`+entry+",", 1) }
	guestGetsIn := func() bool {
		_, err := w.login(guest, ssh.PublicKeys(key))
		return err == nil
	}

	for _, email := range []string{"", `, "email": "guest"`, "", `, "email": "guest", "level": 3`} {
		guest.UUID = cred.NewUUID()
		twtest.Write(t, w.rosterFile(), with(`{"id": "`+guest.UUID.String()+`"`+email+`}`))
		twtest.Await(t, "the new UUID to work", guestGetsIn)
	}
	twtest.Await(t, "the guest to be listed", func() bool { return strings.Contains(w.tw("list", "users"), "guest") })
	users := decode[[]access.User](t, w.tw("list", "users", "--json"))
	if !slices.ContainsFunc(users, func(u access.User) bool { return u.ByHand && u.Note == "from a laptop" }) {
		t.Errorf("the key added by hand is not listed: %+v", users)
	}
	w.createUser("bob", echo.Port)
	good = twtest.Read(t, w.rosterFile())
	twtest.Contains(t, good, `"level": 3`)

	twtest.Write(t, w.rosterFile(), "{\n\n  \"inbounds\": [oops")
	w.relay.Stderr.Await(t, "line 3, column 16")
	if !guestGetsIn() {
		t.Error("the last good roster is gone")
	}
	twtest.Contains(t, w.tw("revoke", "user", "guest", "--yes"), "Still pending")
	twtest.Write(t, w.rosterFile(), good)
	twtest.Await(t, "the pending revocation", func() bool { return !guestGetsIn() })

	// A short id is no UUID, and a UUID that differs only where Xray does not look cannot take another's place.
	twin := w.bundle("ann").UUID
	twin[6]++
	good = twtest.Read(t, w.rosterFile())
	twtest.Write(t, w.rosterFile(), with(`{"id": "secret"}, {"id": "`+twin.String()+`", "email": "bob"}`))
	w.relay.Stderr.Await(t, "the id is not a UUID")
	w.relay.Stderr.Await(t, "another entry has the same UUID")
	if !w.canLogIn(w.bundle("ann")) {
		t.Error("ann's UUID was taken over")
	}
	twtest.Check(t, stop())

	twtest.Check(t, os.Remove(w.rosterFile()))
	twtest.Await(t, "a missing roster to admit nobody", func() bool { return !w.canLogIn(w.bundle("bob")) })
}
