// Package client turns a bundle into ports on this machine's loopback address, and keeps them connected.
//
// Make one with [New], and then call [Client.Run].
package client

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/identity"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/clientdir"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// Config says how to run a client.
type Config struct {
	// Bundle is the content of a NAME.tw file.
	Bundle []byte

	// Ports, each LOCAL:REMOTE, choose other local ports than the server suggests.
	Ports []string

	// Identity names a private key file, for a bundle that has no key. Without it, ssh-agent is asked.
	Identity string

	// Passphrase, if not nil, is asked for that of a protected key, which it is given a description of.
	Passphrase func(key string) ([]byte, error)

	// Dir is the state folder, in which tw status finds this client, and it remembers the server's relays.
	// Empty means none.
	Dir string

	// Settings gives settings by their key, such as "carrier" and "proxy", as flags do: over TW_* and tw.toml.
	Settings map[string]string

	// Connected, if not nil, is called once the client is logged in with its ports open, and again whenever they
	// or the end of access change. Calls do not overlap.
	Connected func(Connection)

	// Told, if not nil, is given what the server has to say: a notice from the operator, or that access ends soon.
	Told func(Message)

	// Log receives the client's messages. Nil discards them.
	Log *slog.Logger
}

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
	Type string `json:"type"` // notice or ending
	Text string `json:"message"`
}

// A Port leads from this machine to a target on the server's side.
type Port struct {
	Local int    `json:"local"`
	Host  string `json:"host"`
	Port  int    `json:"port"`
}

// A Client is one user's connection to one server.
type Client struct {
	cfg      Config
	log      *slog.Logger
	bundle   *bundle.Bundle
	identity *identity.Identity
	token    string // shown in place of a UUID, while signing on
	portless bool   // it serves Pipe
	wishes   []target.Mapping
	settings config.Settings
	dialer   *carrier.Dialer
	since    time.Time

	tasks    sync.WaitGroup
	forwards sync.WaitGroup
	told     *Connection // what cfg.Connected was last given

	mu          sync.Mutex
	stopping    bool
	relays      []relayaddr.Route
	open        map[target.Mapping]*localPort
	session     *session      // nil while there is none that takes forwards
	online      chan struct{} // closed when there is one
	problem     error         // why there is no session
	portProblem error
}

// New checks the bundle and the ports, and finds the key. It opens nothing.
func New(cfg Config) (_ *Client, err error) {
	c := newClient(cfg)
	if c.bundle, err = bundle.Parse(cfg.Bundle); err != nil {
		return nil, err
	}
	if c.wishes, err = target.Parse(cfg.Ports...); err != nil {
		return nil, err
	}
	if err := c.loadSettings(); err != nil {
		return nil, err
	}
	if c.identity, err = identity.Find(c.bundle, cfg.Identity, cfg.Passphrase); err != nil {
		return nil, err
	}
	c.relays = clientdir.Relays(cfg.Dir, c.bundle)
	return c, nil
}

func newClient(cfg Config) *Client {
	return &Client{
		cfg: cfg, log: cmp.Or(cfg.Log, slog.New(slog.DiscardHandler)),
		open: make(map[target.Mapping]*localPort), online: make(chan struct{}), problem: errors.New("not connected yet"),
	}
}

func (c *Client) loadSettings() (err error) {
	if c.settings, err = config.Load(config.Sources{Dir: c.cfg.Dir, Flags: c.cfg.Settings}); err == nil {
		c.dialer, err = c.settings.Dialer()
	}
	return err
}

// Run opens the ports and keeps them connected until ctx ends; it then gives open forwards a moment to finish, and
// returns nil. It returns an error when trying again cannot help: a port is taken (a [PortError]), access has
// ended, or the server's host key has changed. Call it once.
func (c *Client) Run(ctx context.Context) error {
	c.since = time.Now()
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	defer c.tasks.Wait()
	defer c.forwards.Wait()
	defer c.closePorts()
	defer end()
	c.answerStatus(life)

	ended := make(chan error, 1)
	c.tasks.Go(func() { ended <- c.stayConnected(life) })
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
	}
	if connected := c.closePorts(); connected {
		defer time.AfterFunc(tunnel.Drain, end).Stop()
		c.forwards.Wait()
	}
	return nil
}

// answerStatus takes the first free client name in the folder. A client works without one.
func (c *Client) answerStatus(ctx context.Context) {
	if c.cfg.Dir == "" {
		return
	}
	socket, err := ipc.Claim(c.cfg.Dir, ipc.Client)
	for n := 2; errors.Is(err, safefile.ErrLocked); n++ {
		socket, err = ipc.Claim(c.cfg.Dir, ipc.Client+"-"+strconv.Itoa(n))
	}
	if err != nil {
		c.log.Warn("tw status will not see this client", "problem", err)
		return
	}
	ipc.GetStatus.Handle(socket, func(context.Context, ipc.None) (ipc.Status, error) { return c.status(), nil })
	c.tasks.Go(func() {
		defer socket.Close()
		socket.Serve(ctx)
	})
}

func (c *Client) status() ipc.Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := ipc.Status{Role: ipc.Client, PID: os.Getpid(), Since: c.since, User: c.bundle.User, HostKey: sshkey.Fingerprint(c.bundle.HostKey), Ports: c.openPorts()}
	switch {
	case c.stopping:
		s.Problem = "it is shutting down"
	case c.problem != nil || c.portProblem != nil:
		s.Problem = cmp.Or(c.problem, c.portProblem).Error()
	default:
		s.Ready = true
	}
	if c.session != nil {
		w := c.session.way.Load()
		s.Address, s.Carrier = w.relay.Address, string(w.Kind)
	}
	return s
}
