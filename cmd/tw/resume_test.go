package main

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/relays"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// An outpost is a relay that the server and clients reach by a path which can be broken.
type outpost struct {
	*world
	dir  string
	port int
	path *twtest.Path
	p    *twtest.Process
}

func (w *world) outpost(dir string) *outpost {
	o := &outpost{world: w, dir: dir, port: twtest.FreePort()}
	o.path = twtest.NewPath(w.t, o.port)
	o.up()
	return o
}

func (o *outpost) address() string { return twtest.Local(o.path.Port) }

func (o *outpost) up() {
	o.p = o.awaitReady(o.start(o.dir, "relay", "--listen", twtest.Local(o.port), "--address", o.address()), o.dir, ipc.Relay)
}

func (o *outpost) code() string {
	return strings.TrimSpace(o.start(o.dir, "create", "server", "office").Expect(0))
}

func twoRelays(t *testing.T, serverFlags ...string) (*world, [2]*outpost) {
	w := emptyWorld(t)
	relays := [2]*outpost{w.outpost("a"), w.outpost("b")}
	w.server = w.serve("server", append(serverFlags, "--join", relays[0].code())...)
	twtest.Contains(t, w.tw("join", "relay", relays[1].code()), "Joined relay")
	return w, relays
}

// inUse returns the relay through which a client is connected, and the other.
func (w *world) inUse(client string, relays [2]*outpost) (used, other *outpost) {
	if w.awaitStatus(client, ipc.Client).Address == relays[0].address() {
		return relays[0], relays[1]
	}
	return relays[1], relays[0]
}

func (w *world) awaitLinks() {
	twtest.Await(w.t, "every link", func() bool {
		return !strings.Contains(fmt.Sprintf("%+v", w.status("server", ipc.Server).Links), "Linked:false")
	})
}

func TestConnectionsOutliveFaults(t *testing.T) {
	w, relays := twoRelays(t)
	local := w.createUser("ann", twtest.Postgres(t), twtest.Echo(t).Port)
	client := w.connect("ann")
	twtest.Run(t, "pgbench", twtest.PostgresArgs(local[0], "-i")...)
	bench := twtest.Start(t, exec.Command(twtest.Need(t, "pgbench"), twtest.PostgresArgs(local[0], "-c", "4", "-R", "100", "-T", "36000")...))
	stopCopy, probe := twtest.Stream(t, local[1]), twtest.Dial(t, local[1])
	twtest.Await(t, "pgbench", func() bool { return len(w.sessions()[0].Forwards) == 6 })

	faults := []func(used, other *outpost) (mend func()){
		func(used, _ *outpost) func() { used.path.Reset(); return func() {} },
		func(used, _ *outpost) func() { used.p.Kill(); return used.up },
		func(used, _ *outpost) func() {
			used.path.Silence()
			return func() { used.path.Restore(); used.path.Reset() }
		},
		func(used, other *outpost) func() { other.p.Kill(); used.p.Kill(); used.up(); return other.up },
	}
	random := rand.New(rand.NewPCG(3, 4))
	for i := range twtest.Size(len(faults), 100) {
		before := strings.Count(client.Stderr.String(), "session resumed")
		if i%len(faults) == 0 {
			random.Shuffle(len(faults), func(a, b int) { faults[a], faults[b] = faults[b], faults[a] })
		}
		mend := faults[i%len(faults)](w.inUse("ann", relays))
		twtest.Check(t, twtest.Ping(probe))
		twtest.Await(t, "a resumption", func() bool { return strings.Count(client.Stderr.String(), "session resumed") > before })
		mend()
		w.awaitLinks()
	}
	twtest.Check(t, stopCopy())
	bench.Signal(syscall.SIGALRM) // ends its run, with the report
	twtest.Contains(t, bench.Expect(0), "number of failed transactions: 0 ")
	twtest.Lacks(t, bench.Stderr.String(), "abort", "error")
	if logins := strings.Count(w.server.Stderr.String(), "login accepted"); logins != 1 {
		t.Errorf("%d logins", logins)
	}
}

func TestADeadPathIsNoticed(t *testing.T) {
	w := emptyWorld(t)
	relay, echo := w.outpost("a"), twtest.Echo(t)
	w.server = w.serve("server", "--join", relay.code(), "--max-sessions", "3")
	busy, local := w.online("ann", echo.Port)
	idle, _ := w.online("bob", echo.Port)
	twtest.Must(w.login(w.bundle("bob")))
	open := twtest.Dial(t, local)
	twtest.Check(t, twtest.Ping(open))

	relay.path.Silence()
	for _, p := range []*twtest.Process{busy, idle, w.server} {
		p.Stderr.Await(t, "trying again")
	}
	twtest.Await(t, "only the session with a forward to be listed", func() bool { s := w.sessions(); return len(s) == 1 && s[0].Waiting })
	idle.Kill()
	relay.path.Restore()
	twtest.Check(t, twtest.Ping(open))

	// bob's stale session gives way at the limit.
	twtest.Must(w.login(w.bundle("bob")))
	twtest.Must(w.login(w.bundle("bob")))
	twtest.Check(t, twtest.Ping(open))
}

func TestAWaitingStreamStillEnds(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		flags []string
		end   func(w *world)
		told  string // empty if the client carries on afresh
	}{
		"revoked":        {nil, func(w *world) { w.tw("revoke", "user", "ann", "--yes") }, "revoked"},
		"expired":        {nil, func(w *world) { w.tw("edit", "user", "ann", "--expires", "1s") }, "expired"},
		"waits too long": {[]string{"--resume-for", "1s"}, func(*world) {}, ""},
		"server restart": {nil, func(w *world) { w.server.Kill(); w.server = w.start("server", "serve") }, ""},
	} {
		t.Run(name, func(t *testing.T) {
			w := emptyWorld(t)
			relay, echo := w.outpost("a"), twtest.Echo(t)
			w.server = w.serve("server", append(c.flags, "--join", relay.code())...)
			client, local := w.online("ann", echo.Port)
			open := twtest.Dial(t, local)
			twtest.Check(t, twtest.Ping(open))
			relay.p.Kill()
			client.Stderr.Await(t, "trying again")
			c.end(w)
			twtest.Await(t, "the target's connection to close", func() bool { return echo.Open.Load() == 0 })

			relay.up()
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

func TestRemovedAtOneRelayIsRemovedAtAll(t *testing.T) {
	w, relays := twoRelays(t)
	echo := twtest.Echo(t)
	client, local := w.online("ann", echo.Port)
	w.createUser("bob", echo.Port)
	stop := twtest.Stream(t, local)
	used, other := w.inUse("ann", relays)
	w.edit(w.path(used.dir, "relay", "config.json"), w.rosterLine("ann"), "")
	client.Expect(1)
	if stop() == nil || w.user("ann").State != access.StateRemoved {
		t.Error("ann carried on")
	}
	twtest.Lacks(t, w.server.Stderr.String(), "session resumed")
	twtest.Await(t, "the other relay to drop ann", func() bool {
		return !strings.Contains(twtest.Read(t, w.path(other.dir, "relay", "config.json")), `"ann"`)
	})
}

func TestJoiningAndLeaving(t *testing.T) {
	w := emptyWorld(t)
	old, next := w.outpost("old"), w.outpost("next")
	w.server = w.serve("server", "--join", old.code())
	client, local := w.online("ann", twtest.Echo(t).Port)
	stop := twtest.Stream(t, local)
	w.start("server", "leave", "relay", old.address()).Expect(1, "only relay")
	replaced := next.code()
	code := next.code()
	w.start("server", "join", "relay", replaced).Expect(1, "tw create server")
	w.tw("join", "relay", code)
	if relays := decode[[]relays.State](t, w.tw("list", "relays", "--json")); len(relays) != 2 || relays[0].Sessions != 1 || relays[1].Users != 1 {
		t.Errorf("relays: %+v", relays)
	}
	page, _ := w.openDashboard()
	page.Await("UUIDS")
	page.Look("overview-relays")

	twtest.Lacks(t, w.tw("leave", "relay", old.address()), "could not be told")
	twtest.Lacks(t, twtest.Read(t, w.path("old", "relay", "config.json")), "ann")
	twtest.Await(t, "the move", func() bool { return w.status("ann", ipc.Client).Address == next.address() })
	twtest.Check(t, stop())

	// The bundle names only the old relay.
	client.Stop()
	w.connect("ann")
	twtest.Check(t, twtest.Ping(twtest.Dial(t, local)))
	twtest.Contains(t, w.start("ann", "doctor").Expect(0), next.address())
	twtest.Contains(t, w.start("ann", "list", "bundles").Expect(0), next.address())
	w.start("ann", "connect").Expect(1, "running already")
}
