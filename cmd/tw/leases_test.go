package main

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func (w *world) createLease(name string, target int, flags ...string) (l lease.Lease, local int) {
	w.t.Helper()
	local = twtest.FreePort()
	args := append([]string{"create", "lease", name, "--json", "--port", fmt.Sprintf("%d:%d", local, target)}, flags...)
	return decode[lease.Outcome](w.t, w.tw(args...)).Lease, local
}

func (w *world) lease(id string) lease.Lease {
	w.t.Helper()
	for _, l := range decode[[]lease.Lease](w.t, w.tw("list", "leases", "--json")) {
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
		return !strings.Contains(twtest.Read(w.t, w.keysFile())+twtest.Read(w.t, w.rosterFile()), l.Name)
	})
	if l = w.lease(l.ID); l.EndedBy != how {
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
	twtest.Write(t, w.path("server", "tw.toml"), "max_lease = '2h'\nmax_leases = 2\n")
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
	twtest.Lacks(t, twtest.Read(t, w.keysFile()), "vendor")
}

func TestSingleConnection(t *testing.T) {
	w := newWorld(t)
	target := twtest.Echo(t).Port
	w.createLease("vendor", target, "--single-connection")
	first := twtest.Must(w.login(w.bundle("vendor")))
	conn := twtest.Must(first.Dial("tcp", twtest.Local(target)))
	if _, err := first.Dial("tcp", twtest.Local(target)); err == nil || w.canLogIn(w.bundle("vendor")) {
		t.Error("a second connection got in")
	}
	twtest.Check(t, twtest.Ping(conn))
	first.Close()
	twtest.Await(t, "the next turn", func() bool { return w.canLogIn(w.bundle("vendor")) })
}

func TestLeaseAcrossAKill(t *testing.T) {
	for name, offset := range map[string]time.Duration{"before": -3 * time.Second, "at": 0, "after": 30 * time.Millisecond} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			l, _ := w.createLease("brief", 9, "--for", "5s")
			long, _ := w.createLease("long", 9)
			time.Sleep(time.Until(l.Expires.Add(offset)))
			w.server.Kill()
			twtest.Await(t, "the relay to forget it by itself", func() bool { return !strings.Contains(twtest.Read(t, w.rosterFile()), "brief") })
			w.serve("server")
			if got := w.awaitForgotten(l, "expired"); !got.Closed.Equal(l.Expires) || len(w.events("--kind", "lease_closed")) != 1 {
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
	l, _ := w.createLease("first", 9)
	w.server.Stop()
	w.server = w.serve("server", "--keep-leases")
	w.awaitForgotten(l, "shutdown")

	w.createLease("second", 9)
	w.server.Stop()
	w.serve("server")
	if !w.canLogIn(w.bundle("second")) {
		t.Error("the lease was not kept")
	}
}

func TestLeaseAPI(t *testing.T) {
	w := newWorld(t)
	twtest.Write(t, w.path("server", "tw.toml"), "max_leases = 2\n")
	token, id := strings.TrimSpace(w.tw("create", "token", "plane")), strings.Repeat("ab", 32)
	body := `{"id": "` + id + `", "name": "job", "ports": ["9"]}`
	for _, c := range []struct{ method, path, body, want string }{
		{"POST", "", body, "201 PRIVATE KEY"},
		{"POST", "", body, `200 "repeat":true`},
		{"POST", "", `{"name": "job", "ports": ["9"]}`, "409 exists"},
		{"POST", "", `{"ports": ["9"], "expires": "2001-01-01"}`, "400 past"},
		{"POST", "", `{"ports": ["9"], "id": "12"}`, "400 64 hex"},
		{"POST", "", `{"ports": ["9"], "for": "9w"}`, `201 "capped":true`},
		{"POST", "", `{"ports": ["9"]}`, "429 max_leases"},
		{"PATCH", "/" + id, `{"for": "5m"}`, `200 "repeat":false`},
		{"DELETE", "/" + id, "", `200 "ended_by":"revoked"`},
		{"DELETE", "/" + id, "", `200 "repeat":true`},
		{"POST", "", body, `200 "ended_by":"revoked"`},
		{"GET", "", "", `200 "total":2`},
		{"GET", "/nothing", "", "404 no such lease"},
	} {
		status, text := w.api(token, c.method, "/api/v1/leases"+c.path, c.body)
		if itoa(status) != c.want[:3] || !strings.Contains(text, c.want[4:]) || status == 200 && strings.Contains(text, "PRIVATE") {
			t.Errorf("%v: %d %s", c, status, text)
		}
	}
	twtest.Lacks(t, twtest.Read(t, w.keysFile()), "job")
}

// The script of the docs, as a control plane elsewhere runs it: through a forward to the API's port.
func TestControlPlaneScript(t *testing.T) {
	twtest.Need(t, "jq")
	w, target := newDoorWorld(t), twtest.Echo(t).Port
	_, port, _ := strings.Cut(strings.TrimPrefix(w.dashboardURL(), "http://"), ":")
	_, local := w.online("plane", twtest.Must(strconv.Atoi(port)))
	w.keygen("customer")
	cmd := exec.Command("bash", "-c", twtest.Block(t, "leases.md", "bash"), "rent.sh", w.path("customer.pub"), itoa(target))
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "API=http://" + twtest.Local(local) + "/api/v1", "TOKEN=" + strings.TrimSpace(w.tw("create", "token", "plane"))}
	enter := twtest.Must(cmd.StdinPipe())
	script := twtest.Start(t, cmd)
	script.Stdout.Await(t, "@127.0.0.1\n")

	words := strings.Fields(script.Stdout.String())
	forward := twtest.FreePort()
	words[3] = fmt.Sprintf("%d:127.0.0.1:%d", forward, target) // the line's own local port is the target's, on this machine
	stock := twtest.Start(t, exec.Command("ssh", append(w.gatewayOptions("customer"), words[1:]...)...))
	twtest.Await(t, "the forward", func() bool { return twtest.Reaches(forward) })
	io.WriteString(enter, "\n")
	twtest.Contains(t, script.Expect(0), `"reason":"revoked"`, `"duration_seconds"`)
	stock.Expect(255)
}

func TestDashboardLeases(t *testing.T) {
	w := newDoorWorld(t)
	w.tw("create", "lease", "pump-vendor", "--port", "22", "--door", "ssh", "--reason", "pump firmware")
	page, base := w.openDashboard()
	page.Go(base + "/new-lease")
	page.Type(`[name=name]`, "auditor\t<b>books</b>")
	page.Type(`[name=others]`, "5432")
	page.Type(`[name=door][value=ssh]`, " ")
	page.Look("new-lease")
	page.Type(`[name=way][value=bundle]`, " ")
	page.Press("#create")
	page.Await("ssh -N -L 5432")
	page.Look("lease-made")

	leases := decode[[]lease.Lease](t, w.tw("list", "leases", "--json"))
	page.Go(base + "/leases")
	page.Await("<b>books</b>")
	page.Press("#extend-" + leases[1].ID)
	twtest.Await(t, "the later end", func() bool { return w.lease(leases[1].ID).Expires.After(leases[1].Expires) })
	page.Go(base + "/leases")
	page.Press("#revoke-" + leases[0].ID)
	w.awaitForgotten(leases[0], "revoked")
	page.Go(base + "/leases")
	page.Look("leases")
}
