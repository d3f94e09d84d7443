package main

import (
	"os"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestEndingAccessNeedsNoValidSettings(t *testing.T) {
	t.Parallel()
	badVariable := func(w *world) { w.env = []string{"TW_MAX_SESSIONS=many"} }
	for name, c := range map[string]struct {
		spoil   func(w *world)
		problem string
	}{
		"syntax":   {spoil: func(w *world) { w.configure("log_level = debug\n") }, problem: "line 1"},
		"key":      {spoil: func(w *world) { w.configure("log_levl = 'debug'\n") }, problem: "the nearest is log_level"},
		"variable": {spoil: badVariable, problem: "TW_MAX_SESSIONS"},
		"unreadable file and variable": {
			spoil: func(w *world) {
				twtest.Check(w.t, os.Mkdir(w.path("server", "tw.toml"), 0o700))
				badVariable(w)
			},
			problem: "tw.toml and the TW_* settings",
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			echo := twtest.Echo(t)
			ann, _ := w.online("ann", echo.Port)
			bob, _ := w.online("bob", echo.Port)
			c.spoil(w)
			warns := func(args ...string) string {
				t.Helper()
				return w.start("server", args...).Expect(0, "tw: warning:", c.problem)
			}

			twtest.Contains(t, warns("list", "users"), "ann", "bob")
			warns("status")
			warns("doctor")
			warns("backup", "office.backup")
			warns("revoke", "user", "ann", "--yes")
			ann.Expect(1, "access was revoked")
			warns("suspend", "user", "bob")
			bob.Expect(1, "access is suspended")

			w.start("server", "resume", "user", "bob").Expect(1, "tw: error:")
			w.start("server", "create", "user", "cy", "--port", "5432").Expect(1, "tw: error:")
			w.start("server", "status", "--log-level", "loud").Expect(2, "--log-level")
			twtest.Lacks(t, w.keys(), "ann@tw", "bob@tw", "cy@tw")
			w.env = nil
			w.start("restored", "restore", "office.backup").Expect(0)
		})
	}
}

func TestDamagedSettingsNameTheKeyFile(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay()
	twtest.Check(t, os.Mkdir(w.path("server"), 0o700))
	w.configure("authorized_keys = '../keys'\n")
	w.server = w.join("server", "office")
	ann, _ := w.online("ann", discardPort)
	w.configure("authorized_keys = '../keys'\nlog_level = debug\n")

	w.start("server", "backup", "office.backup").Expect(1, "could not be restored")
	twtest.Contains(t, twtest.Read(t, w.path("keys")), "ann@tw")
	w.tw("revoke", "user", "ann", "--yes")
	twtest.Lacks(t, twtest.Read(t, w.path("keys")), "ann@tw")
	ann.Expect(1, "access was revoked")
}
