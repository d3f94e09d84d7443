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
	"github.com/tw-tunnel/tw/internal/control"
	"github.com/tw-tunnel/tw/internal/keypair"
	"github.com/tw-tunnel/tw/internal/rig"
	"github.com/tw-tunnel/tw/internal/vless"
)

func (w *world) keyLine(name string) string {
	return regexp.MustCompile(`(?m)^.* ` + name + `@tw\n`).FindString(rig.Read(w.t, w.keysFile()))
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
			target := rig.Echo(t)
			ann, annPort := w.online("ann", target.Port)
			_, bobPort := w.online("bob", rig.Echo(t).Port)
			old := w.bundle("ann")
			// This one reads no events, as a client that ignores being told would not.
			deaf := rig.Must(rig.Must(w.login(old)).Dial("tcp", rig.Local(target.Port)))
			idle := rig.Dial(t, annPort)
			rig.Check(t, rig.Ping(idle))
			stopAnn, stopBob := rig.Stream(t, annPort), rig.Stream(t, bobPort)

			c.cut(w)
			if c.instant {
				rig.Lacks(t, rig.Read(t, w.keysFile()), keypair.Text(signer(old).PublicKey()))
				rig.Lacks(t, rig.Read(t, w.rosterFile()), old.UUID.String())
				if n := w.status("server", control.Server).Sessions; n != 1 || rig.Ping(deaf) == nil {
					t.Errorf("the command returned with %d sessions open", n)
				}
			}
			ann.Expect(1, c.told)
			rig.Await(t, "the target's connections to close", func() bool { return target.Open.Load() == 0 })
			if _, err := io.ReadAll(idle); err == nil || stopAnn() == nil {
				t.Error("a cut connection ended as if it were whole")
			}
			if w.canLogIn(old) {
				t.Error("the old bundle logs in")
			}
			if c.state == "" {
				w.start("server", "show", "user", "ann").Expect(1, `there is no user "ann"`)
			} else {
				rig.Await(t, string(c.state), func() bool { return w.user("ann").State == c.state })
			}
			rig.Check(t, stopBob())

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
			rig.Check(t, rig.Ping(rig.Dial(t, annPort)))
		})
	}
}

func TestTakingOnePortAway(t *testing.T) {
	w := newWorld(t)
	kept, byCommand, byHand := rig.Echo(t), rig.Echo(t), rig.Echo(t)
	local := w.createUser("ann", kept.Port, byCommand.Port, byHand.Port)
	client := w.connect("ann")
	stopKept, first, second := rig.Stream(t, local[0]), rig.Dial(t, local[1]), rig.Dial(t, local[2])
	rig.Check(t, rig.Ping(first))
	rig.Check(t, rig.Ping(second))
	if s := w.sessions(); len(s) != 1 || s[0].User != "ann" || len(s[0].Forwards) != 3 || s[0].Up == 0 {
		t.Fatalf("sessions: %+v", s)
	}

	rig.Contains(t, w.tw("edit", "user", "ann", "--remove-port", itoa(byCommand.Port)), "Closed 1 forward.")
	if rig.Ping(first) == nil {
		t.Error("the forward outlived the command")
	}
	rig.Check(t, rig.Ping(second))
	w.edit(w.keysFile(), fmt.Sprintf(`,permitopen="%s"`, rig.Local(byHand.Port)), "")
	rig.Await(t, "the second forward to close", func() bool { return byHand.Open.Load() == 0 })
	rig.Await(t, "the local ports to close", func() bool { return len(w.status("ann", control.Client).Ports) == 1 })
	rig.Check(t, stopKept())
	rig.Lacks(t, client.Stderr.String(), "not connected")
}

func TestRevokingWhileOthersAreDown(t *testing.T) {
	w := newWorld(t)
	port := rig.Echo(t).Port
	w.createUser("ann", port)
	w.createUser("bob", port)
	ann, bob := w.bundle("ann"), w.bundle("bob")

	w.relay.Kill()
	rig.Contains(t, w.tw("revoke", "user", "ann", "--yes"), "Still pending at relay "+rig.Local(w.relayPort))
	w.server.Kill()
	rig.Contains(t, w.tw("revoke", "user", "bob", "--yes"), "The server is not running")
	w.createUser("bob", port)
	rig.Contains(t, w.tw("list", "users"), "revoked, pending at", "active, pending at")
	rig.Contains(t, rig.Read(t, w.rosterFile()), ann.UUID.String(), bob.UUID.String())

	w.startRelay()
	w.server = w.serve("server")
	rig.Lacks(t, rig.Read(t, w.rosterFile()), ann.UUID.String(), bob.UUID.String())
	rig.Lacks(t, w.tw("list", "users"), "pending", "ann")
	if w.canLogIn(ann) || w.canLogIn(bob) || !w.canLogIn(w.bundle("bob")) {
		t.Error("only the new bob should log in")
	}
}

func TestEditingTheRosterByHand(t *testing.T) {
	w := newWorld(t)
	echo := rig.Echo(t)
	_, local := w.online("ann", echo.Port)
	stop := rig.Stream(t, local)
	w.code("lab")
	good, guest, key := rig.Read(t, w.rosterFile()), w.bundle("ann"), newKey()
	rig.Write(t, w.keysFile(), rig.Read(t, w.keysFile())+fmt.Sprintf("permitopen=%q %s from a laptop\n", rig.Local(echo.Port), keypair.Text(key.PublicKey())))
	with := func(entry string) string { return strings.Replace(good, `"clients": [`, `"clients": [`+entry+",", 1) }
	guestGetsIn := func() bool {
		_, err := w.login(guest, ssh.PublicKeys(key))
		return err == nil
	}

	for _, email := range []string{"", `, "email": "guest"`, "", `, "email": "guest", "level": 3`} {
		guest.UUID = vless.NewUUID()
		rig.Write(t, w.rosterFile(), with(`{"id": "`+guest.UUID.String()+`"`+email+`}`))
		rig.Await(t, "the new UUID to work", guestGetsIn)
	}
	rig.Await(t, "the guest to be listed", func() bool { return strings.Contains(w.tw("list", "users"), "guest") })
	users := decode[[]access.User](t, w.tw("list", "users", "--json"))
	if !slices.ContainsFunc(users, func(u access.User) bool { return u.ByHand && u.Note == "from a laptop" }) {
		t.Errorf("the key added by hand is not listed: %+v", users)
	}
	w.createUser("bob", echo.Port)
	good = rig.Read(t, w.rosterFile())
	rig.Contains(t, good, `"level": 3`)

	rig.Write(t, w.rosterFile(), "{\n\n  \"inbounds\": [oops")
	w.relay.Stderr.Await(t, "line 3, column 16")
	if !guestGetsIn() {
		t.Error("the last good roster is gone")
	}
	rig.Contains(t, w.tw("revoke", "user", "guest", "--yes"), "Still pending")
	rig.Write(t, w.rosterFile(), good)
	rig.Await(t, "the pending revocation", func() bool { return !guestGetsIn() })

	// A short id is no UUID, and a UUID that differs only where Xray does not look cannot take another's place.
	twin := w.bundle("ann").UUID
	twin[6]++
	good = rig.Read(t, w.rosterFile())
	rig.Write(t, w.rosterFile(), with(`{"id": "secret"}, {"id": "`+twin.String()+`", "email": "bob"}`))
	w.relay.Stderr.Await(t, "the id is not a UUID")
	w.relay.Stderr.Await(t, "another entry has the same UUID")
	if !w.canLogIn(w.bundle("ann")) {
		t.Error("ann's UUID was taken over")
	}
	rig.Check(t, stop())

	rig.Check(t, os.Remove(w.rosterFile()))
	rig.Await(t, "a missing roster to admit nobody", func() bool { return !w.canLogIn(w.bundle("bob")) })
}
