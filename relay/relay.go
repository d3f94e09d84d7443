// Package relay is the public host. It admits a stream by its VLESS UUID, and pairs each user's stream with one
// from that user's own server. It never dials, and what it copies is SSH that it has no key for.
//
// Make one with [New], and then call [Relay.Run].
package relay

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/time/rate"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/state/filewatch"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/state/roster"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// Config says how to run a relay.
type Config struct {
	// Dir is the state folder. The relay keeps its files in Dir/relay, and makes them on first start.
	Dir string

	// Settings gives settings by their key, such as "listen" and "address", as flags do: over TW_* and tw.toml.
	Settings map[string]string

	// Log receives the relay's messages, and Xray's. Nil discards them.
	Log *slog.Logger
}

// A Relay is a relay that is listening.
type Relay struct {
	log        *slog.Logger
	settings   config.Settings
	folder     relaydir.Folder
	state      relaydir.State // as of the start
	hostKey    ssh.Signer
	tls        *tls.Config // nil with plain_http
	acme       *acme       // nil without it
	site       site
	trusted    target.Networks
	census     census
	limitLog   rate.Sometimes // a flood must not fill the log
	gate       *gate
	socket     *ipc.Socket
	listener   net.Listener
	gateways   []*gateway
	atHTTPDoor atomic.Int64
	since      time.Time

	streams  sync.WaitGroup // the goroutines of accepted streams
	sessions sync.WaitGroup // those of them that are users'

	reloading sync.Mutex // held from reading the folder to having applied it
	applied   *roster.Roster
	servers   []relaydir.Server // as they were then
	nextEnd   time.Time
	problems  []string // what was last logged about the roster

	mu       sync.Mutex
	stopping bool
	passes   map[string]*pass // by label
	links    map[string]*serverLink
	paired   int
}

// New opens the relay's folder and its port. The caller must call Run or Close.
func New(ctx context.Context, cfg Config) (_ *Relay, err error) {
	r := &Relay{
		log:      logging.For(cfg.Log, logging.Relay),
		folder:   relaydir.In(cfg.Dir),
		since:    time.Now(),
		limitLog: rate.Sometimes{Interval: time.Second},
		passes:   make(map[string]*pass),
		links:    make(map[string]*serverLink),
	}
	if r.settings, err = config.Load(config.Sources{Dir: cfg.Dir, Flags: cfg.Settings}); err != nil {
		return nil, err
	}
	if err := checkCertificateSettings(r.settings); err != nil {
		return nil, hint.Misuse(err)
	}
	if s := r.settings; s.Console && s.TLSCert == "" && !s.ACME && !s.PlainHTTP {
		r.log.Warn("browsers will not trust the console's certificate", "hint", "give --acme or --tls-cert, or have users run: tw console")
	}
	if r.site, err = openSite(r.settings.Site); err != nil {
		return nil, err
	}
	r.trusted = target.ParseNetworks(r.settings.TrustedProxy)
	r.census = census{
		maxPerAddress: r.settings.MaxConnectionsPerIP, maxHandshakes: r.settings.MaxHandshakes,
		exemptLoopback: r.settings.Origins["max_connections_per_ip"] == "", perAddress: make(map[netip.Prefix]int),
	}
	if r.socket, err = ipc.Claim(cfg.Dir, ipc.Relay); errors.Is(err, safefile.ErrLocked) {
		return nil, hint.Wrap(fmt.Errorf("a relay is already running in %s", cfg.Dir), "stop it first, or name another folder with --dir")
	} else if err != nil {
		return nil, err
	}
	if err := r.open(ctx); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

func (r *Relay) open(ctx context.Context) (err error) {
	if r.listener, err = new(net.ListenConfig).Listen(ctx, "tcp", r.settings.Listen); err != nil {
		return err
	}
	if err := r.openGateways(ctx); err != nil {
		return err
	}
	public := *r.listener.Addr().(*net.TCPAddr)
	if r.settings.PlainHTTP {
		public.Port = 443 // that of the web server in front
	}
	address, err := publicAddress(r.settings.Address, &public)
	if err != nil {
		return err
	}
	if r.state, err = r.folder.Init(ctx, address); err != nil {
		return err
	}
	if r.hostKey, err = sshkey.Load(r.folder.File(sshkey.HostKeyFile)); err != nil {
		return err
	}
	if err := r.openCertificates(ctx); err != nil {
		return err
	}
	if r.gate, err = newGate(r.log); err != nil {
		return err
	}
	return r.reload(ctx, "")
}

// Addr returns the address that the relay listens on.
func (r *Relay) Addr() net.Addr { return r.listener.Addr() }

// Close frees the port and the folder of a relay that will not run. After Run it does nothing.
func (r *Relay) Close() {
	if r.listener != nil {
		r.listener.Close()
	}
	for _, g := range r.gateways {
		g.Close()
	}
	if r.acme != nil {
		r.acme.cache.Stop()
		r.acme = nil
	}
	r.socket.Close()
}

// Run serves until ctx ends, and then gives open sessions a moment to finish. It returns nil after such a stop.
func (r *Relay) Run(ctx context.Context) error {
	defer r.Close()
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	var tasks sync.WaitGroup
	ipc.GetStatus.Handle(r.socket, func(context.Context, ipc.None) (ipc.Status, error) { return r.status(), nil })
	ipc.Reload.Handle(r.socket, func(ctx context.Context, _ ipc.None) (ipc.None, error) {
		return ipc.None{}, r.reload(ctx, "")
	})
	tasks.Go(func() { r.socket.Serve(life) })
	tasks.Go(func() { r.expire(life) })
	for _, g := range r.gateways {
		tasks.Go(func() { r.serveGateway(ctx, life, g) })
	}
	tasks.Go(func() { filewatch.Watch(life, r.folder.RosterFile(), func() { _ = r.reload(life, "") }) }) // it logs its problems

	_ = r.reload(life, "") // the folder may have changed since New; a problem is logged
	r.log.Info("relay listening", "listen", r.Addr(), "address", r.state.Address)
	if r.acme != nil {
		if err := r.acme.config.ManageAsync(life, []string{r.acme.host}); err != nil {
			r.log.Error("no certificate will be obtained", "problem", err)
		}
	}
	server := r.httpServer(life)
	defer server.Close() // only after the drain: XHTTP's streams live in its requests
	defer context.AfterFunc(ctx, func() { r.listener.Close() })()
	err := server.Serve(frontListener{r.listener, r, r.tls})
	if ctx.Err() != nil {
		err = nil
	}

	r.mu.Lock()
	r.stopping = true
	r.mu.Unlock()
	deadline := time.AfterFunc(tunnel.Drain, end)
	defer deadline.Stop()
	r.sessions.Wait()
	end()
	r.streams.Wait()
	tasks.Wait()
	r.log.Info("relay stopped")
	return err
}

func (r *Relay) status() ipc.Status {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := ipc.Status{
		Role: ipc.Relay, Ready: !r.stopping, PID: os.Getpid(), Since: r.since,
		Listen: r.Addr().String(), Address: r.state.Address, Sessions: r.paired,
	}
	if r.stopping {
		s.Problem = "it is shutting down"
	}
	for name := range r.links {
		s.Online = append(s.Online, name)
	}
	slices.Sort(s.Online)
	return s
}
