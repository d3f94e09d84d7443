package main

import (
	"fmt"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestAuditWhateverTheLevel(t *testing.T) {
	w := emptyWorld(t)
	w.server = w.serve("server", "--relay-listen", twtest.Local(w.relayPort), "--log-level", "error")
	open := twtest.Echo(t).Port
	closed := twtest.FreePort()
	denied := twtest.FreePort()
	w.createUser("ann", open, closed)
	tryAll := func(round int) {
		c := w.mustLogIn(w.bundle("ann"))
		for _, port := range []int{open, closed, denied} {
			c.Dial("tcp", twtest.Local(port))
		}
		c.Close()
		twtest.Await(t, "the session's end", func() bool { return len(w.events("--kind", "session_closed")) == round })
	}
	w.login(w.bundle("ann"), ssh.PublicKeys(newKey()))
	tryAll(1)
	twtest.Contains(t, w.tw("list", "events", "--user", "ann"),
		"user_created", "(command line)", "login_refused", "login_accepted",
		"forward_allowed", "forward_denied", "forward_failed", twtest.Local(denied))
	twtest.Lacks(t, w.server.Stderr.String(), "ann")

	w.configure("log_destinations = false\nlog_level_ssh = 'debug'\n")
	w.server.Stderr.Await(t, "log level changed")
	tryAll(2)
	latest := w.events("--kind", "forward", "--limit", "3")
	twtest.Contains(t, w.server.Stderr.String(), "forward allowed", "forward failed", "forward denied", "forward closed")
	twtest.Lacks(t, w.server.Stderr.String()+fmt.Sprint(latest), ":"+itoa(open), ":"+itoa(closed), ":"+itoa(denied))

	w.configure("audit_retention = '1ms'\n")
	w.canLogIn(w.bundle("ann"))
	twtest.Await(t, "old events to go", func() bool { return len(w.events("--kind", "changes")) == 0 })
}
