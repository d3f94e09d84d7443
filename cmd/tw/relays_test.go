package main

import (
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/relays"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestJoinCodes(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay()
	code := w.code("office")
	guess := twtest.Must(codes.ParseJoin(code))
	guess.Secret = "guess"
	w.start("guesser", "serve", "--join", guess.String()).Expect(1, "not valid at this relay")

	twtest.Write(t, w.path("code.txt"), "\ufeff"+code+"\r\n")
	w.server = w.serve("server", "--join", "code.txt")
	w.start("second", "serve", "--join", code).Expect(1, "used by another server", "tw create server")
	w.start("server", "serve").Expect(1, "a server is already running")

	old := w.code("lab")
	w.edit(w.path("relay", "relay", "state.json"), `"lapses": "2`, `"lapses": "1`)
	w.start("lab", "serve", "--join", old).Expect(1, "has lapsed")
	twtest.Contains(t, w.start("relay", "list", "servers").Expect(0), "online", "code lapsed")

	impostor := twtest.Must(codes.ParseJoin(w.code("lab")))
	impostor.HostKey = ssh.FingerprintSHA256(newKey().PublicKey())
	w.start("lab", "serve", "--join", impostor.String()).Stderr.Await(t, "host key has changed")

	client, local := w.online("ann", twtest.Echo(t).Port)
	w.start("relay", "revoke", "server", "office").Expect(0)
	client.Expect(1, "the relay refuses this bundle")
	w.server.Stderr.Await(t, "it was revoked there")

	w.server.Stop()
	w.server = w.join("server", "office")
	w.connect("ann")
	twtest.Check(t, twtest.Ping(twtest.Dial(t, local)))
	if relays := w.user("ann").Relays; len(relays) != 1 {
		t.Errorf("after joining again: %v", relays)
	}
}

// A remoteRelay is a relay that the server and clients reach by a path which can be broken.
type remoteRelay struct {
	w       *world
	dir     string
	port    int
	path    *twtest.Path
	process *twtest.Process
}

func (w *world) startRemoteRelay(dir string) *remoteRelay {
	r := &remoteRelay{w: w, dir: dir, port: twtest.FreePort()}
	r.path = twtest.NewPath(w.t, r.port)
	r.start()
	return r
}

func (r *remoteRelay) address() string { return twtest.Local(r.path.Port) }

func (r *remoteRelay) start() {
	r.process = r.w.start(r.dir, "relay", "--listen", twtest.Local(r.port), "--address", r.address())
	r.w.awaitReady(r.process, r.dir, ipc.Relay)
}

// code returns a new join code for the server "office".
func (r *remoteRelay) code() string {
	return strings.TrimSpace(r.w.start(r.dir, "create", "server", "office").Expect(0))
}

// twoRelays runs a server that has joined two relays.
func twoRelays(t *testing.T) (*world, [2]*remoteRelay) {
	w := emptyWorld(t)
	relays := [2]*remoteRelay{w.startRemoteRelay("a"), w.startRemoteRelay("b")}
	w.server = w.serve("server", "--join", relays[0].code())
	twtest.Contains(t, w.tw("join", "relay", relays[1].code()), "Joined relay")
	return w, relays
}

// inUse returns the relay through which a client is connected, and the other.
func (w *world) inUse(client string, relays [2]*remoteRelay) (used, other *remoteRelay) {
	if w.awaitStatus(client, ipc.Client).Address == relays[0].address() {
		return relays[0], relays[1]
	}
	return relays[1], relays[0]
}

// awaitLinks waits until the server is linked to each of its relays.
func (w *world) awaitLinks() {
	twtest.Await(w.t, "every link", func() bool {
		for _, link := range w.status("server", ipc.Server).Links {
			if !link.Linked {
				return false
			}
		}
		return true
	})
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
	old := w.startRemoteRelay("old")
	next := w.startRemoteRelay("next")
	w.server = w.serve("server", "--join", old.code())
	client, local := w.online("ann", twtest.Echo(t).Port)
	stop := twtest.Stream(t, local)
	w.start("server", "leave", "relay", old.address()).Expect(1, "only relay")
	replaced := next.code()
	code := next.code()
	w.start("server", "join", "relay", replaced).Expect(1, "tw create server")
	w.tw("join", "relay", code)
	states := decode[[]relays.State](t, w.tw("list", "relays", "--json"))
	if len(states) != 2 || states[0].Sessions != 1 || states[1].Users != 1 {
		t.Errorf("relays: %+v", states)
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
