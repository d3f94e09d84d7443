package main

import (
	"io"
	"math/rand/v2"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestConnectionsOutliveFaults(t *testing.T) {
	w, relays := twoRelays(t)
	local := w.createUser("ann", twtest.Postgres(t), twtest.Echo(t).Port)
	client := w.connect("ann")
	twtest.Run(t, "pgbench", twtest.PostgresArgs(local[0], "-i")...)
	benchArgs := twtest.PostgresArgs(local[0], "-c", "4", "-R", "100", "-T", "36000")
	bench := twtest.Start(t, exec.Command(twtest.Need(t, "pgbench"), benchArgs...))
	stopCopy := twtest.Stream(t, local[1])
	probe := twtest.Dial(t, local[1])
	twtest.Await(t, "pgbench", func() bool { return len(w.sessions()[0].Forwards) == 6 })

	// Each fault breaks something, and returns the function that repairs it.
	faults := []func(used, other *remoteRelay) (repair func()){
		func(used, _ *remoteRelay) func() {
			used.path.Reset()
			return func() {}
		},
		func(used, _ *remoteRelay) func() {
			used.process.Kill()
			return used.start
		},
		func(used, _ *remoteRelay) func() {
			used.path.Silence()
			return func() {
				used.path.Restore()
				used.path.Reset()
			}
		},
		func(used, other *remoteRelay) func() {
			other.process.Kill()
			used.process.Kill()
			used.start()
			return other.start
		},
	}
	resumptions := func() int { return strings.Count(client.Stderr.String(), "session resumed") }
	random := rand.New(rand.NewPCG(3, 4))
	for i := range twtest.Size(len(faults), 100) {
		before := resumptions()
		if i%len(faults) == 0 {
			random.Shuffle(len(faults), func(a, b int) { faults[a], faults[b] = faults[b], faults[a] })
		}
		fault := faults[i%len(faults)]
		repair := fault(w.inUse("ann", relays))
		twtest.Check(t, twtest.Ping(probe))
		twtest.Await(t, "a resumption", func() bool { return resumptions() > before })
		repair()
		w.awaitLinks()
	}
	twtest.Check(t, stopCopy())
	bench.Signal(syscall.SIGALRM) // pgbench ends its run, and prints its report.
	twtest.Contains(t, bench.Expect(0), "number of failed transactions: 0 ")
	twtest.Lacks(t, bench.Stderr.String(), "abort", "error")
	if logins := strings.Count(w.server.Stderr.String(), "login accepted"); logins != 1 {
		t.Errorf("%d logins", logins)
	}
}

func TestADeadPathIsNoticed(t *testing.T) {
	w := emptyWorld(t)
	w.shortTimeouts = true
	relay := w.startRemoteRelay("a")
	echo := twtest.Echo(t)
	w.server = w.serve("server", "--join", relay.code(), "--max-sessions", "3")
	busy, local := w.online("ann", echo.Port)
	idle, _ := w.online("bob", echo.Port)
	w.mustLogIn(w.bundle("bob"))
	open := twtest.Dial(t, local)
	twtest.Check(t, twtest.Ping(open))

	relay.path.Silence()
	for _, p := range []*twtest.Process{busy, idle, w.server} {
		p.Stderr.Await(t, "trying again")
	}
	twtest.Await(t, "only the session with a forward to be listed", func() bool {
		sessions := w.sessions()
		return len(sessions) == 1 && sessions[0].Waiting
	})
	idle.Kill()
	relay.path.Restore()
	twtest.Check(t, twtest.Ping(open))

	// At the limit of sessions, bob's stale one makes room.
	w.mustLogIn(w.bundle("bob"))
	w.mustLogIn(w.bundle("bob"))
	twtest.Check(t, twtest.Ping(open))
}

func TestAWaitingStreamStillEnds(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		flags []string
		end   func(w *world)
		told  string // If told is empty, the client carries on with a new session.
	}{
		"revoked": {
			end:  func(w *world) { w.tw("revoke", "user", "ann", "--yes") },
			told: "revoked",
		},
		"expired": {
			end:  func(w *world) { w.tw("edit", "user", "ann", "--expires", "1s") },
			told: "expired",
		},
		"waits too long": {
			flags: []string{"--resume-for", "1s"},
			end:   func(*world) {},
		},
		"server restart": {
			end: func(w *world) {
				w.server.Kill()
				w.server = w.start("server", "serve")
			},
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := emptyWorld(t)
			relay := w.startRemoteRelay("a")
			echo := twtest.Echo(t)
			w.server = w.serve("server", append(c.flags, "--join", relay.code())...)
			client, local := w.online("ann", echo.Port)
			open := twtest.Dial(t, local)
			twtest.Check(t, twtest.Ping(open))
			relay.process.Kill()
			client.Stderr.Await(t, "trying again")
			c.end(w)
			twtest.Await(t, "the target's connection to close", func() bool { return echo.Open.Load() == 0 })

			relay.start()
			if _, err := io.ReadAll(open); err == nil {
				t.Error("the cut passed for an end")
			}
			if c.told != "" {
				client.Expect(1, c.told)
			} else {
				twtest.Await(t, "a new session", func() bool { return twtest.Reaches(local) })
			}
		})
	}
}
