package main

import (
	"fmt"
	"io"
	"os"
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

func TestEachWayOut(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		cut     func(w *world)
		instant bool // If instant is set, the user is out when cut returns.
		told    string
		state   access.State // An empty state means that the user no longer exists.
	}{
		"revoke": {
			cut:     func(w *world) { w.tw("revoke", "user", "ann", "--yes") },
			instant: true,
			told:    "access was revoked",
		},
		"suspend": {
			cut:     func(w *world) { w.tw("suspend", "user", "ann") },
			instant: true,
			told:    "access is suspended",
			state:   access.StateSuspended,
		},
		"rotate": {
			cut:     func(w *world) { w.tw("rotate", "user", "ann") },
			instant: true,
			told:    "replaced by a new one",
			state:   access.StateActive,
		},
		"expiry": {
			cut:   func(w *world) { w.tw("edit", "user", "ann", "--expires", "2s") },
			told:  "access has expired",
			state: access.StateExpired,
		},
		"key by hand": {
			cut:   func(w *world) { w.edit(w.keysFile(), w.keyLine("ann"), "") },
			told:  "access was revoked",
			state: access.StateNoKey,
		},
		"UUID by hand": {
			cut:   func(w *world) { w.edit(w.rosterFile(), w.rosterLine("ann"), "") },
			told:  "the relay refuses",
			state: access.StateRemoved,
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			target := twtest.Echo(t)
			ann, annPort := w.online("ann", target.Port)
			_, bobPort := w.online("bob", twtest.Echo(t).Port)
			old := w.bundle("ann")
			// This session reads no events, like a client that ignores being told to leave.
			deaf := twtest.Must(w.mustLogIn(old).Dial("tcp", twtest.Local(target.Port)))
			idle := twtest.Dial(t, annPort)
			twtest.Check(t, twtest.Ping(idle))
			stopAnn := twtest.Stream(t, annPort)
			stopBob := twtest.Stream(t, bobPort)

			c.cut(w)
			if c.instant {
				twtest.Lacks(t, w.keys(), sshkey.Text(signer(old).PublicKey()))
				twtest.Lacks(t, w.roster(), old.UUID.String())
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
	kept := twtest.Echo(t)
	byCommand := twtest.Echo(t)
	byHand := twtest.Echo(t)
	local := w.createUser("ann", kept.Port, byCommand.Port, byHand.Port)
	client := w.connect("ann")
	stopKept := twtest.Stream(t, local[0])
	first := twtest.Dial(t, local[1])
	second := twtest.Dial(t, local[2])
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
	ann := w.bundle("ann")
	bob := w.bundle("bob")

	w.relay.Kill()
	twtest.Contains(t, w.tw("revoke", "user", "ann", "--yes"), "Still pending at relay "+twtest.Local(w.relayPort))
	w.server.Kill()
	twtest.Contains(t, w.tw("revoke", "user", "bob", "--yes"), "The server is not running")
	w.createUser("bob", port)
	twtest.Contains(t, w.tw("list", "users"), "revoked, pending at", "active, pending at")
	twtest.Contains(t, w.roster(), ann.UUID.String(), bob.UUID.String())

	w.startRelay()
	w.server = w.serve("server")
	twtest.Lacks(t, w.roster(), ann.UUID.String(), bob.UUID.String())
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
	good := w.roster()
	guest := w.bundle("ann")
	key := newKey()
	w.appendKeyLine(fmt.Sprintf("permitopen=%q %s from a laptop", twtest.Local(echo.Port), sshkey.Text(key.PublicKey())))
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
	users := w.users()
	if !slices.ContainsFunc(users, func(u access.User) bool { return u.ByHand && u.Note == "from a laptop" }) {
		t.Errorf("the key added by hand is not listed: %+v", users)
	}
	w.createUser("bob", echo.Port)
	good = w.roster()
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
	good = w.roster()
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
