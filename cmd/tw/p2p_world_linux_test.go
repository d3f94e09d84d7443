package main

import (
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/netns"
)

// The values of "path" in tw's JSON.
const (
	viaRelay = "relay"
	direct   = "p2p"
)

// relayDelay is the relay's distance from the Internet's router. It makes the direct path the better one on a busy machine too.
const relayDelay = 15 * time.Millisecond

// Each host has a loopback of its own, so these ports are always free.
const (
	natRelayPort = 8443
	natLocalPort = 7000
)

// homeRouter is the most common kind of router.
var homeRouter = netns.Router{Kind: netns.Preserving}

// A natWorld is a world on an Internet of network namespaces. Its relay is public, and its server has an echo service.
type natWorld struct {
	*world

	internet   *netns.Internet
	relayHost  *netns.Host
	office     *netns.Site
	serverHost *netns.Host
	echo       *twtest.Service
}

// emptyNATWorld returns a world whose server will be behind that router. No tw runs in it yet.
func emptyNATWorld(t *testing.T, router netns.Router) *natWorld {
	w := &natWorld{world: emptyWorld(t)}
	w.internet = netns.NewInternet(t)
	w.relayHost = w.internet.DistantHost(relayDelay)
	w.office = w.internet.Site(router)
	w.serverHost = w.office.Host()
	w.serverHost.Do(func() { w.echo = twtest.Echo(t) })
	return w
}

// newNATWorld runs a relay, and behind that router a server with --p2p.
func newNATWorld(t *testing.T, router netns.Router) *natWorld {
	w := emptyNATWorld(t, router)
	w.run("--p2p")
	return w
}

// run starts the relay, and the server with these flags.
func (w *natWorld) run(flags ...string) {
	w.t.Helper()
	w.runRelay()
	args := append([]string{"serve", "--join", w.code("office")}, flags...)
	w.server = w.awaitReady(w.serverHost.Start(w.command("server", args...)), "server", ipc.Server)
}

func (w *natWorld) runRelay() {
	w.t.Helper()
	port := ":" + itoa(natRelayPort)
	cmd := w.command("relay", "relay", "--listen", port, "--address", w.relayHost.IP.String()+port)
	w.relay = w.awaitReady(w.relayHost.Start(cmd), "relay", ipc.Relay)
}

// A natUser is a user with a host of their own, on which natLocalPort leads to the echo service.
type natUser struct {
	w      *natWorld
	name   string
	site   *netns.Site
	host   *netns.Host
	client *twtest.Process
}

// userAt creates a user in a site. Their client does not run yet.
func (w *natWorld) userAt(site *netns.Site, name string, flags ...string) *natUser {
	w.t.Helper()
	w.tw(append([]string{"create", "user", name, "--port", portPair(natLocalPort, w.echo.Port)}, flags...)...)
	return &natUser{w: w, name: name, site: site, host: site.Host()}
}

// userBehind is [natWorld.userAt] in a new site.
func (w *natWorld) userBehind(router netns.Router, name string, flags ...string) *natUser {
	w.t.Helper()
	return w.userAt(w.internet.Site(router), name, flags...)
}

// directUser connects a user from behind a home router, and waits until their path is direct.
func (w *natWorld) directUser(name string) *natUser {
	w.t.Helper()
	u := w.userBehind(homeRouter, name)
	u.connect()
	u.awaitPath(direct)
	return u
}

func (u *natUser) start(flags ...string) {
	u.w.t.Helper()
	u.client = u.host.Start(u.w.command(u.name, append([]string{"connect", u.name + ".tw"}, flags...)...))
}

func (u *natUser) connect(flags ...string) {
	u.w.t.Helper()
	u.start(flags...)
	u.w.awaitReady(u.client, u.name, ipc.Client)
}

func (u *natUser) status() ipc.Status { return u.w.status(u.name, ipc.Client) }

// session returns the zero value if the server lists none for the user.
func (u *natUser) session() ipc.Session {
	u.w.t.Helper()
	for _, s := range u.w.sessions() {
		if s.User == u.name {
			return s
		}
	}
	return ipc.Session{}
}

// awaitPath waits until both ends report that path.
func (u *natUser) awaitPath(path string) {
	u.w.t.Helper()
	twtest.Await(u.w.t, u.name+"'s path to be "+path, func() bool {
		return u.status().Path == path && u.session().Path == path
	})
}

// dial returns a connection that has reached the echo service.
func (u *natUser) dial() *net.TCPConn {
	u.w.t.Helper()
	var conn *net.TCPConn
	u.host.Do(func() { conn = twtest.Dial(u.w.t, natLocalPort) })
	twtest.Check(u.w.t, twtest.Ping(conn))
	return conn
}

// stream is [twtest.Stream] at a pace that fills no path.
func (u *natUser) stream() (stop func() error) {
	u.w.t.Helper()
	u.host.Do(func() { stop = twtest.StreamInPieces(u.w.t, natLocalPort, 2<<10) })
	return stop
}

// expectCutOff checks that a connection ends, and not as if it were whole.
func expectCutOff(t *testing.T, conn net.Conn) {
	t.Helper()
	_, err := io.ReadAll(conn)
	if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("the connection was not cut: %v", err)
	}
}
