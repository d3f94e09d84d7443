package client_test

import (
	"context"
	"errors"
	"io"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/tw-tunnel/tw/client"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/relay"
	"github.com/tw-tunnel/tw/serve"
)

// Xray starts a goroutine when it is imported.
func TestMain(m *testing.M) { goleak.VerifyTestMain(m, goleak.IgnoreCurrent()) }

// A fixture is a relay and a server in this process, and the user ann, who may reach one port.
type fixture struct {
	t          *testing.T
	dir        string
	port       int
	relayPort  int
	path       *twtest.Path // Everyone reaches the relay through it.
	server     *serve.Server
	stopRelay  func()
	stopServer func()
	ann        user
}

type user struct {
	bundle []byte
	invite string
	revoke func()
}

func newFixture(t *testing.T, port int) *fixture {
	relayPort := twtest.FreePort()
	f := &fixture{t: t, dir: t.TempDir(), port: port, relayPort: relayPort, path: twtest.NewPath(t, relayPort)}
	r := f.startRelay()
	f.startServer(twtest.Must(r.JoinCode(t.Context(), "office")))
	f.ann = f.createUser("ann", 0)
	return f
}

func (f *fixture) startRelay() *relay.Relay {
	r := twtest.Must(relay.New(f.t.Context(), relay.Config{
		Dir:       f.dir,
		Listen:    twtest.Local(f.relayPort),
		Address:   twtest.Local(f.path.Port),
		IgnoreEnv: true,
	}))
	f.stopRelay = background(f.t, r.Run)
	return r
}

func (f *fixture) startServer(joinCode string) {
	f.server = twtest.Must(serve.New(f.t.Context(), serve.Config{Dir: f.dir, Join: joinCode, IgnoreEnv: true}))
	f.stopServer = background(f.t, f.server.Run)
	ctx, cancel := context.WithTimeout(f.t.Context(), twtest.Timeout)
	defer cancel()
	twtest.Check(f.t, f.server.WaitReady(ctx))
}

// createUser grants f.port to a new user. With a duration, the user gets an invite in place of a bundle.
func (f *fixture) createUser(name string, inviteFor time.Duration) user {
	ctx := f.t.Context()
	made := twtest.Must(f.server.CreateUser(ctx, serve.NewUser{Name: name, Ports: []string{strconv.Itoa(f.port)}, InviteFor: inviteFor}))
	return user{bundle: made.Bundle, invite: made.Invite, revoke: func() { twtest.Must(f.server.RevokeUser(ctx, name)) }}
}

// grant puts other ports, such as "*", in place of f.port in the server's authorized_keys.
func (f *fixture) grant(ports string) {
	file := filepath.Join(f.dir, "authorized_keys")
	text := strings.ReplaceAll(twtest.Read(f.t, file), twtest.Local(f.port), "127.0.0.1:"+ports)
	twtest.Write(f.t, file, text)
}

// client returns a client of ann's, which is closed when the test ends.
func (f *fixture) client(cfg client.Config) *client.Client {
	cfg.Bundle = f.ann.bundle
	cfg.IgnoreEnv = true
	c := twtest.Must(client.New(cfg))
	f.t.Cleanup(func() { c.Close() })
	return c
}

// dial connects to f.port, for as long as the test lasts.
func (f *fixture) dial(c *client.Client) net.Conn {
	f.t.Helper()
	conn, err := c.Dial(f.t.Context(), "tcp", twtest.Local(f.port))
	twtest.Check(f.t, err)
	f.t.Cleanup(func() { conn.Close() })
	conn.SetDeadline(time.Now().Add(twtest.Timeout))
	return conn
}

func background(t *testing.T, run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(stop)
	return stop
}

// wantError checks that err is a failure that matches want, which may be nil, and no other of the exported errors.
func wantError(t *testing.T, err, want error) {
	t.Helper()
	if err == nil || errors.Is(err, io.EOF) {
		t.Fatalf("got %v, want a failure", err)
	}
	if want != nil && !errors.Is(err, want) {
		t.Errorf("%q does not match %q", err, want)
	}
	for _, other := range []error{client.ErrRevoked, client.ErrOffline, client.ErrNotGranted} {
		if errors.Is(err, other) && !errors.Is(want, other) {
			t.Errorf("%q matches %q", err, other)
		}
	}
}

func readError(conn net.Conn) error {
	_, err := conn.Read(make([]byte, 1))
	return err
}
