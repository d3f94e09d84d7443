package main

import (
	"strings"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// createLease returns a new lease for target, and the local port in its bundle.
func (w *world) createLease(name string, target int, flags ...string) (l lease.Lease, local int) {
	w.t.Helper()
	local = twtest.FreePort()
	args := append([]string{"create", "lease", name, "--json", "--port", portPair(local, target)}, flags...)
	return decode[lease.Outcome](w.t, w.tw(args...)).Lease, local
}

func (w *world) leases() []lease.Lease {
	w.t.Helper()
	return decode[[]lease.Lease](w.t, w.tw("list", "leases", "--json"))
}

func (w *world) lease(id string) lease.Lease {
	w.t.Helper()
	for _, l := range w.leases() {
		if l.ID == id {
			return l
		}
	}
	w.t.Fatalf("no lease %s", id)
	return lease.Lease{}
}

// awaitForgotten waits until neither layer has the lease, with no command to prompt it, and checks how it ended.
func (w *world) awaitForgotten(l lease.Lease, how serverdb.LeaseEnd) lease.Lease {
	w.t.Helper()
	twtest.Await(w.t, "both layers to forget "+l.Name, func() bool {
		return !strings.Contains(w.keys()+w.roster(), l.Name)
	})
	l = w.lease(l.ID)
	if l.EndedBy != how {
		w.t.Fatalf("ended by %q, not %s", l.EndedBy, how)
	}
	return l
}

func TestLeaseEndsByItself(t *testing.T) {
	w := newWorld(t)
	l, local := w.createLease("vendor", twtest.Echo(t).Port, "--for", "8s", "--reason", "pump firmware")
	client := w.connect("vendor")
	conn := twtest.Dial(t, local)
	twtest.Check(t, twtest.Ping(conn))
	twtest.Contains(t, client.Expect(1, "expired"), "access ends in")
	if twtest.Ping(conn) == nil || time.Now().Before(l.Expires) {
		t.Error("the connection did not last exactly as long as the lease")
	}
	w.awaitForgotten(l, "expired")
	twtest.Await(t, "the bytes", func() bool { return w.lease(l.ID).Down == 26 })
	twtest.Contains(t, w.tw("list", "leases"), "vendor", "expired after", "pump firmware", "(command line)")
}

func TestLeaseCommands(t *testing.T) {
	w := newWorld(t)
	w.configure("max_lease = '2h'\nmax_leases = 2\n")
	refused := func(status int, want string, args ...string) {
		t.Helper()
		w.start("server", args...).Expect(status, want)
	}
	l, local := w.createLease("vendor", twtest.Echo(t).Port)
	if got := l.Expires.Sub(l.Created).Round(time.Minute); got != 30*time.Minute {
		t.Errorf("lasts %v", got)
	}
	refused(2, "past", "create", "lease", "late", "--port", "1", "--for", "2001-01-01")
	refused(1, "exists already", "create", "lease", "vendor", "--port", "1", "--out", "other.tw")
	refused(2, "door is shut", "create", "lease", "shut", "--port", "1", "--door", "ssh")
	twtest.Contains(t, w.tw("create", "lease", "long", "--port", "1", "--for", "9h"), "max_lease caps it")
	refused(1, "max_leases", "create", "lease", "third", "--port", "1")
	refused(2, "lease", "edit", "user", "vendor", "--expires", "never")

	w.tw("extend", "lease", "vendor", "--for", "10m")
	if got := w.lease(l.ID).Expires.Sub(l.Expires); got != 10*time.Minute {
		t.Errorf("extended by %v", got)
	}
	twtest.Contains(t, w.tw("extend", "lease", l.ID, "--for", "1w"), "max_lease caps it")
	twtest.Contains(t, w.keyLine("vendor"), w.lease(l.ID).Expires.UTC().Format("20060102150405Z"))
	if got := w.lease(l.ID).Expires.Sub(l.Created).Round(time.Minute); got != 2*time.Hour {
		t.Errorf("capped at %v", got)
	}

	client := w.connect("vendor")
	conn := twtest.Dial(t, local)
	twtest.Check(t, twtest.Ping(conn))
	twtest.Contains(t, w.tw("notify", "back at five", "--user", "vendor"), "1 session")
	client.Stdout.Await(t, "back at five")
	twtest.Contains(t, w.tw("revoke", "lease", "vendor"), "Closed 1 session")
	if twtest.Ping(conn) == nil {
		t.Error("the connection outlived the lease")
	}
	client.Expect(1, "revoked")
	w.awaitForgotten(l, "revoked")
	refused(1, "has ended", "extend", "lease", l.ID)
	twtest.Contains(t, w.tw("create", "lease", "vendor", "--port", "1", "--id", l.ID), "used before")
	twtest.Lacks(t, w.keys(), "vendor")
}

func TestSingleConnection(t *testing.T) {
	w := newWorld(t)
	target := twtest.Echo(t).Port
	w.createLease("vendor", target, "--single-connection")
	first := w.mustLogIn(w.bundle("vendor"))
	conn := twtest.Must(first.Dial("tcp", twtest.Local(target)))
	if _, err := first.Dial("tcp", twtest.Local(target)); err == nil || w.canLogIn(w.bundle("vendor")) {
		t.Error("a second connection got in")
	}
	twtest.Check(t, twtest.Ping(conn))
	first.Close()
	twtest.Await(t, "the next turn", func() bool { return w.canLogIn(w.bundle("vendor")) })
}

func TestLeaseAcrossAKill(t *testing.T) {
	// The server is killed this long after the lease expires.
	offsets := map[string]time.Duration{"before": -3 * time.Second, "at": 0, "after": 30 * time.Millisecond}
	for name, offset := range offsets {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			l, _ := w.createLease("brief", discardPort, "--for", "5s")
			long, _ := w.createLease("long", discardPort)
			time.Sleep(time.Until(l.Expires.Add(offset)))
			w.server.Kill()
			w.awaitOffRoster("brief") // The relay does this by itself.
			w.serve("server")
			got := w.awaitForgotten(l, "expired")
			if !got.Closed.Equal(l.Expires) || len(w.events("--kind", "lease_closed")) != 1 {
				t.Errorf("its record: %+v", got)
			}
			if w.canLogIn(w.bundle("brief")) || !w.canLogIn(w.bundle("long")) || w.lease(long.ID).EndedBy != "" {
				t.Error("the wrong lease survived")
			}
		})
	}
}

func TestLeaseAtShutdown(t *testing.T) {
	w := newWorld(t)
	l, _ := w.createLease("first", discardPort)
	w.server.Stop()
	w.server = w.serve("server", "--keep-leases")
	w.awaitForgotten(l, "shutdown")

	w.createLease("second", discardPort)
	w.server.Stop()
	w.serve("server")
	if !w.canLogIn(w.bundle("second")) {
		t.Error("the lease was not kept")
	}
}
