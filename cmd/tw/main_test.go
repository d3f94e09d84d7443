package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// TestMain puts this test binary on the PATH as tw, so that the processes under test have the race detector too.
func TestMain(m *testing.M) {
	os.Setenv("GORACE", "atexit_sleep_ms=0")
	testscript.Main(m, map[string]func(){"tw": main})
}

// A world is a temporary folder, in which each machine has a state folder and tw runs as real processes.
type world struct {
	t             *testing.T
	root          string
	env           []string
	trusted       carrier.Trust // by login
	relayPort     int
	clientVersion string // of login
	relay         *twtest.Process
	server        *twtest.Process
}

func emptyWorld(t *testing.T) *world {
	t.Parallel()
	return &world{t: t, root: t.TempDir(), relayPort: twtest.FreePort()}
}

// newWorld has a relay in the folder "relay", and the server "office" in the folder "server".
func newWorld(t *testing.T) *world {
	w := emptyWorld(t)
	w.startRelay()
	w.server = w.join("server", "office")
	return w
}

func (w *world) path(parts ...string) string {
	return filepath.Join(append([]string{w.root}, parts...)...)
}

func (w *world) command(dir string, args ...string) *exec.Cmd {
	cmd := exec.Command("tw", append([]string{"--dir", dir}, args...)...)
	cmd.Dir = w.root
	for _, v := range os.Environ() {
		if name, _, _ := strings.Cut(strings.ToUpper(v), "="); !strings.HasPrefix(name, "TW_") && !strings.HasSuffix(name, "_PROXY") {
			cmd.Env = append(cmd.Env, v)
		}
	}
	cmd.Env = append(append(cmd.Env, "TW_DASHBOARD=127.0.0.1:0"), w.env...)
	return cmd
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

func decode[T any](t *testing.T, text string) (v T) {
	t.Helper()
	twtest.Check(t, json.Unmarshal([]byte(text), &v))
	return v
}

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

func (w *world) startRelay(flags ...string) {
	w.t.Helper()
	w.relay = w.awaitReady(w.start("relay", append([]string{"relay", "--listen", twtest.Local(w.relayPort)}, flags...)...), "relay", ipc.Relay)
}

func (w *world) code(name string) string {
	w.t.Helper()
	return decode[map[string]string](w.t, w.start("relay", "create", "server", name, "--json").Expect(0))["code"]
}

func (w *world) serve(dir string, flags ...string) *twtest.Process {
	w.t.Helper()
	return w.awaitReady(w.start(dir, append([]string{"serve"}, flags...)...), dir, ipc.Server)
}

func (w *world) join(dir, name string) *twtest.Process {
	w.t.Helper()
	return w.serve(dir, "--join", w.code(name))
}

// createUser grants each target, and returns a local port for each.
func (w *world) createUser(name string, targets ...int) []int {
	w.t.Helper()
	args, locals := []string{"create", "user", name}, make([]int, len(targets))
	for i, target := range targets {
		locals[i] = twtest.FreePort()
		args = append(args, "--port", fmt.Sprintf("%d:%d", locals[i], target))
	}
	w.tw(args...)
	return locals
}

func (w *world) connect(name string, flags ...string) *twtest.Process {
	w.t.Helper()
	return w.awaitReady(w.start(name, append([]string{"connect", name + ".tw"}, flags...)...), name, ipc.Client)
}

// online creates a user who may reach target, connects, and returns the client and its local port.
func (w *world) online(name string, target int) (*twtest.Process, int) {
	w.t.Helper()
	local := w.createUser(name, target)[0]
	return w.connect(name), local
}

func (w *world) user(name string) access.User {
	w.t.Helper()
	return decode[access.User](w.t, w.tw("show", "user", name, "--json"))
}

func (w *world) sessions() []ipc.Session {
	w.t.Helper()
	return decode[[]ipc.Session](w.t, w.tw("list", "sessions", "--json"))
}

func (w *world) bundle(name string) *bundle.Bundle {
	return twtest.Must(bundle.Parse([]byte(twtest.Read(w.t, w.path(name+".tw")))))
}

func (w *world) saveBundle(name string, b *bundle.Bundle) {
	twtest.Write(w.t, w.path(name+".tw"), string(twtest.Must(b.Marshal())))
}

func (w *world) keysFile() string   { return w.path("server", "authorized_keys") }
func (w *world) rosterFile() string { return w.path("relay", "relay", "config.json") }

// edit changes a file as a person would.
func (w *world) edit(path, old, replacement string) {
	w.t.Helper()
	text := twtest.Read(w.t, path)
	twtest.Contains(w.t, text, old)
	twtest.Write(w.t, path, strings.Replace(text, old, replacement, 1))
}

// login logs in through the relay as any SSH client could, with the bundle's key unless auth says otherwise.
func (w *world) login(b *bundle.Bundle, auth ...ssh.AuthMethod) (*ssh.Client, error) {
	conn, err := vless.Dial(w.t.Context(), &carrier.Dialer{Trust: w.trusted}, b.Relays[0].Endpoint, b.UUID, vless.SSH(b.Relays[0].Server))
	if err != nil {
		return nil, err
	}
	w.t.Cleanup(func() { conn.Close() })
	if auth == nil {
		auth = []ssh.AuthMethod{ssh.PublicKeys(signer(b))}
	}
	c, channels, requests, err := ssh.NewClientConn(conn, "", &ssh.ClientConfig{
		Config: tunnel.Algorithms(), User: "anyone", ClientVersion: w.clientVersion, Auth: auth, HostKeyCallback: ssh.FixedHostKey(b.HostKey),
	})
	if err != nil {
		return nil, err
	}
	return ssh.NewClient(c, channels, requests), nil
}

func (w *world) canLogIn(b *bundle.Bundle) bool {
	c, err := w.login(b)
	return err == nil && c.Close() == nil
}

func signer(b *bundle.Bundle) ssh.Signer { return twtest.Must(sshkey.Parse(b.PrivateKey)) }

func newKey() ssh.Signer {
	key, _, err := sshkey.New("")
	return twtest.Must(key, err)
}

func itoa(n int) string { return strconv.Itoa(n) }
