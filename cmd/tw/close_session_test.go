package main

import (
	"testing"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestClosingSessions(t *testing.T) {
	w := newWorld(t)
	echo := twtest.Echo(t)
	ann, annPort := w.online("ann", echo.Port)
	id := w.sessions()[0].ID
	_, bobPort := w.online("bob", echo.Port)
	stopBob := twtest.Stream(t, bobPort)
	second := twtest.Must(w.mustLogIn(w.bundle("ann")).Dial("tcp", twtest.Local(echo.Port)))
	third := twtest.Must(w.mustLogIn(w.bundle("ann")).Dial("tcp", twtest.Local(echo.Port)))

	twtest.Contains(t, w.tw("close", "session", id), "Closed 1 session of ann")
	ann.Expect(1, "the operator has ended this session")
	twtest.Check(t, twtest.Ping(second))

	twtest.Contains(t, w.tw("close", "session", "--user", "ANN", "--json"), `"sessions":2`)
	if twtest.Ping(second) == nil || twtest.Ping(third) == nil {
		t.Error("a connection outlived the command")
	}
	twtest.Contains(t, w.tw("close", "session", "--user", "ann"), "No session of ann is open.")
	if events := w.events("--kind", string(audit.SessionDisconnected)); len(events) != 3 {
		t.Errorf("events: %+v", events)
	}

	w.start("server", "close", "session", id).Expect(1, "that session is not open", "tw list sessions")
	w.start("server", "close", "session", "bob").Expect(1, "goes after --user")
	w.start("server", "close", "session", "--user", "bop").Expect(1, `there is no user "bop"`)
	w.start("server", "close", "session").Expect(2, "is missing")
	w.start("server", "close", "session", "--user", "").Expect(2, "--user is empty")
	w.start("server", "close", "session", id, "--user", "bob").Expect(2, "not both")
	twtest.Check(t, stopBob())

	w.connect("ann")
	twtest.Check(t, twtest.Ping(twtest.Dial(t, annPort)))
	w.server.Stop()
	w.start("server", "close", "session", "--user", "ann").Expect(1, "tw status")
}
