package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
)

// A world is a temporary folder, in which each machine has a state folder and tw runs as real processes.
type world struct {
	t    *testing.T
	root string

	// env holds extra variables for the processes that start from now on.
	env []string

	// shortTimeouts makes those processes divide their network timeouts by timeoutFactor. Set it before the first
	// one starts, because both ends of a connection must agree.
	shortTimeouts bool

	// trusted and clientVersion are what the method login trusts, and what it sends as its SSH version.
	trusted       carrier.Trust
	clientVersion string

	relayPort int
	relay     *twtest.Process
	server    *twtest.Process
}

// timeoutFactor is small, so that a busy machine or the race detector does not pass for a dead path.
const timeoutFactor = 3

// discardPort is the target of users whose forwards are never opened.
const discardPort = 9

// emptyWorld returns a world in which nothing runs yet, and marks the test as parallel.
func emptyWorld(t *testing.T) *world {
	t.Parallel()
	return &world{t: t, root: t.TempDir(), relayPort: twtest.FreePort()}
}

// newWorld runs a relay in the folder "relay", and the server "office" in the folder "server".
func newWorld(t *testing.T) *world {
	w := emptyWorld(t)
	w.startRelay()
	w.server = w.join("server", "office")
	return w
}

// builtInWorld runs a server with its built-in relay.
func builtInWorld(t *testing.T) *world {
	w := emptyWorld(t)
	w.server = w.serve("server", "--relay-listen", twtest.Local(w.relayPort))
	return w
}

func (w *world) path(parts ...string) string {
	return filepath.Join(append([]string{w.root}, parts...)...)
}

// command prepares tw for the state folder dir. It ignores the settings and proxies of whoever runs the tests.
func (w *world) command(dir string, args ...string) *exec.Cmd {
	cmd := exec.Command("tw", append([]string{"--dir", dir}, args...)...)
	cmd.Dir = w.root
	cmd.Env = slices.DeleteFunc(os.Environ(), configuresTW)
	cmd.Env = append(cmd.Env, "TW_DASHBOARD=127.0.0.1:0")
	if w.shortTimeouts {
		cmd.Env = append(cmd.Env, shortenVariable+"="+itoa(timeoutFactor))
	}
	cmd.Env = append(cmd.Env, w.env...)
	return cmd
}

func configuresTW(variable string) bool {
	name, _, _ := strings.Cut(strings.ToUpper(variable), "=")
	return strings.HasPrefix(name, "TW_") || strings.HasSuffix(name, "_PROXY")
}

func (w *world) start(dir string, args ...string) *twtest.Process {
	w.t.Helper()
	return twtest.Start(w.t, w.command(dir, args...))
}

// tw runs a command that must succeed, in the server's folder.
func (w *world) tw(args ...string) string {
	w.t.Helper()
	return w.start("server", args...).Expect(0)
}

// status returns the zero value while the role does not answer.
func (w *world) status(dir, role string) ipc.Status {
	s, _ := ipc.GetStatus.Call(w.t.Context(), w.path(dir), role, ipc.None{})
	return s
}

func (w *world) awaitReady(p *twtest.Process, dir, role string) *twtest.Process {
	w.t.Helper()
	twtest.Await(w.t, "the "+role+" to be ready", func() bool { return !p.Running() || w.status(dir, role).Ready })
	if !p.Running() {
		w.t.Fatalf("the %s has exited", role)
	}
	return p
}

// awaitStatus waits until a role is ready, and returns its status.
func (w *world) awaitStatus(dir, role string) ipc.Status {
	w.t.Helper()
	var status ipc.Status
	twtest.Await(w.t, "the "+role, func() bool {
		status = w.status(dir, role)
		return status.Ready
	})
	return status
}

func (w *world) startRelay(flags ...string) {
	w.t.Helper()
	args := append([]string{"relay", "--listen", twtest.Local(w.relayPort)}, flags...)
	w.relay = w.awaitReady(w.start("relay", args...), "relay", ipc.Relay)
}

// code returns a new join code for the server name.
func (w *world) code(name string) string {
	w.t.Helper()
	out := w.start("relay", "create", "server", name, "--json").Expect(0)
	return decode[map[string]string](w.t, out)["code"]
}

// serve starts a server in the folder dir, and waits until it is ready.
func (w *world) serve(dir string, flags ...string) *twtest.Process {
	w.t.Helper()
	return w.awaitReady(w.start(dir, append([]string{"serve"}, flags...)...), dir, ipc.Server)
}

// join starts a server in the folder dir, which joins the relay under name.
func (w *world) join(dir, name string) *twtest.Process {
	w.t.Helper()
	return w.serve(dir, "--join", w.code(name))
}

// createUser grants each target, and returns a local port for each.
func (w *world) createUser(name string, targets ...int) []int {
	w.t.Helper()
	args := []string{"create", "user", name}
	locals := make([]int, len(targets))
	for i, target := range targets {
		locals[i] = twtest.FreePort()
		args = append(args, "--port", portPair(locals[i], target))
	}
	w.tw(args...)
	return locals
}

// connect starts a client with the user's bundle, in a folder of the user's name, and waits until it is ready.
func (w *world) connect(name string, flags ...string) *twtest.Process {
	w.t.Helper()
	return w.awaitReady(w.start(name, append([]string{"connect", name + ".tw"}, flags...)...), name, ipc.Client)
}

// online creates a user who is granted target, connects, and returns the client and its local port.
func (w *world) online(name string, target int) (*twtest.Process, int) {
	w.t.Helper()
	local := w.createUser(name, target)[0]
	return w.connect(name), local
}

// createToken returns a new API token.
func (w *world) createToken(name string) string {
	w.t.Helper()
	return strings.TrimSpace(w.tw("create", "token", name))
}

func (w *world) user(name string) access.User {
	w.t.Helper()
	return decode[access.User](w.t, w.tw("show", "user", name, "--json"))
}

func (w *world) users() []access.User {
	w.t.Helper()
	return decode[[]access.User](w.t, w.tw("list", "users", "--json"))
}

func (w *world) sessions() []ipc.Session {
	w.t.Helper()
	return decode[[]ipc.Session](w.t, w.tw("list", "sessions", "--json"))
}

func (w *world) events(args ...string) []audit.Event {
	w.t.Helper()
	return decode[[]audit.Event](w.t, w.tw(append([]string{"list", "events", "--json"}, args...)...))
}
