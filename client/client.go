// Package client is the user's end of a tunnel. It logs in to a server with a bundle, and stays connected.
//
// Make a client with [New], and then use it in one of three ways:
//
//   - [Client.Run] opens the granted ports on this machine's loopback address, or at the setting bind, as tw connect does.
//   - [Client.Dial] returns connections to granted targets, and opens no port. [Client.Close] ends them.
//   - [Client.Pipe] joins a reader and a writer to one target, as tw stdio does.
//
// [Enrol] and [SignOn] get a bundle from an invite or a login link. [ErrRevoked], [ErrOffline] and [ErrNotGranted]
// tell failures apart.
package client

// A client runs one session after another (connect.go). A session is an SSH login (session.go) over a stream that
// can move from one route through a relay (route.go) to the next, or to a direct path (p2p.go).
// Each connection to a target is a forward in a session (forward.go).
//
// The locks are Client.mu, session.mu and conn.mu. None is taken while another is held, but for
// Client.portsMu, udpPort.mu and a route.Keeper's, which come before them all. None is held while a callback of Config runs.

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/identity"
	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/state/clientdir"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// A Connection describes a client that is logged in.
type Connection struct {
	User    string    `json:"user"`
	Server  string    `json:"server"`
	Relay   string    `json:"relay"`
	Carrier string    `json:"carrier"`
	Ports   []Port    `json:"ports"`
	Expires time.Time `json:"expires,omitzero"`
}

// A Message is a line from the server, safe to print.
type Message struct {
	Type string `json:"type"` // This is "notice" or "ending".
	Text string `json:"message"`
}

// A Port leads from this machine to a target on the server's side.
type Port struct {
	Local int    `json:"local"`
	Host  string `json:"host"`
	Port  int    `json:"port"`

	// Kind is empty for a TCP port, and otherwise "udp", "unix", "web", "kubernetes", "rdp" or "vnc". From "unix" on, Host
	// is the name of the server's service, and Port is zero.
	Kind string `json:"kind,omitempty"`
}

// A Client is one user's connection to one server.
type Client struct {
	cfg       Config
	log       *slog.Logger
	settings  config.Dial
	bind      netip.Addr // The ports open here. Zero means on loopback.
	noP2P     bool
	bundle    *bundle.Bundle
	identity  *identity.Identity
	overrides []target.Mapping // These are cfg.Ports, parsed.
	ownPorts  []int            // The server may not name these local ports.
	dialer    relayDialer

	tasks    sync.WaitGroup // It counts every goroutine but those of forwards.
	forwards sync.WaitGroup

	// reported is what cfg.Connected was last given, or nil before the first time.
	reported atomic.Pointer[Connection]

	portsMu    sync.Mutex       // portsMu is held while ports are chosen and opened.
	granted    []target.Mapping // These are the ports that the server, or before that the bundle, has named last.
	everListed map[target.Target]bool

	mu           sync.Mutex
	mode         mode
	dialing      *dialing // The first Dial sets it.
	closed       bool     // Close has been called.
	stopping     bool     // No more forwards or ports may open.
	relays       relayaddr.Known
	savedRelays  relayaddr.List // This is what the state folder had when the client last looked.
	ports        map[target.Mapping]*localPort
	session      *session      // It is nil while no session takes forwards.
	online       chan struct{} // It is closed while there is a session.
	problem      error         // This is why there is no session.
	portProblem  error         // This is why a granted port is not open.
	expires      time.Time
	besideServer bool // The server shares this machine's loopback addresses.
}

// A mode is the way in which a client is used.
type mode int

const (
	modeUnused mode = iota
	modeRun
	modePipe
	modeDial
)

var errOtherMode = errors.New("a client serves only one of Run, Pipe and Dial")

// New checks the bundle and the ports, and finds the key. It opens nothing.
func New(cfg Config) (*Client, error) {
	b, err := bundle.Parse(cfg.Bundle)
	if err != nil {
		return nil, err
	}
	overrides, err := target.Parse(cfg.Ports...)
	if err != nil {
		return nil, err
	}
	settings, err := cfg.settings()
	if err != nil {
		return nil, err
	}
	bind, err := settings.BindAddress()
	if err != nil {
		return nil, err
	}
	carriers, err := settings.Dialer()
	if err != nil {
		return nil, err
	}
	saved, err := clientdir.SavedRelays(cfg.Dir, b.HostKey)
	if err != nil {
		return nil, err
	}
	id, err := identity.Find(b, cfg.Identity, cfg.Passphrase)
	if err != nil {
		return nil, err
	}
	return &Client{
		cfg:         cfg,
		log:         cfg.logger(),
		settings:    settings.Dial,
		bind:        bind,
		noP2P:       settings.NoP2P,
		ownPorts:    settings.OwnPorts(),
		bundle:      b,
		identity:    id,
		overrides:   overrides,
		dialer:      relayDialer{carriers: carriers, uuid: b.UUID},
		relays:      clientdir.Merge(b, saved),
		savedRelays: saved,
		ports:       make(map[target.Mapping]*localPort),
		everListed:  make(map[target.Target]bool),
		online:      make(chan struct{}),
		problem:     errNotYet,
	}, nil
}

// setMode fails if the client has been used in another way.
func (c *Client) setMode(m mode) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.mode != modeUnused && c.mode != m {
		return errOtherMode
	}
	c.mode = m
	return nil
}

// Run opens the ports and keeps them connected until ctx ends; it then gives open forwards a moment to finish, and
// returns nil. While the server is offline it keeps trying. It returns an error when trying again cannot help: a port
// is taken (a [PortError]), access has ended ([ErrRevoked]), or the server's host key has changed. Call it once.
func (c *Client) Run(ctx context.Context) error {
	if err := c.setMode(modeRun); err != nil {
		return err
	}
	// The session outlives ctx, so that open forwards can finish.
	life, disconnect := context.WithCancel(context.WithoutCancel(ctx))
	defer disconnect()
	c.serveStatus(life)
	if err := c.exposure(); err != nil {
		c.log.Warn("the ports are open beyond loopback", logging.Problem(err)...)
	}

	ended := make(chan error, 1)
	c.tasks.Go(func() { ended <- c.stayConnected(life) })
	select {
	case err := <-ended:
		disconnect() // No forward can finish any more.
		c.shutDown(disconnect)
		c.clusterStore().NoteEnd(err)
		return classify(err)
	case <-ctx.Done():
		c.shutDown(disconnect)
		return nil
	}
}

// shutDown closes the ports, gives open forwards a moment to finish, calls disconnect, and waits for every goroutine.
func (c *Client) shutDown(disconnect context.CancelFunc) {
	connected := c.stopAccepting()
	if connected {
		deadline := time.AfterFunc(tunnel.DrainTimeout, disconnect)
		defer deadline.Stop()
		c.forwards.Wait()
	}
	disconnect()
	c.forwards.Wait()
	c.tasks.Wait()
}

// stopAccepting closes every port for good, and reports whether there is a session. No forward starts after it.
func (c *Client) stopAccepting() (connected bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stopping = true
	for _, port := range c.ports {
		port.close()
	}
	clear(c.ports)
	return c.session != nil
}
