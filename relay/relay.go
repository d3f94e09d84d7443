// Package relay is the public host. It admits a stream by its VLESS UUID, and pairs each user's stream with one
// from that user's own server. It never dials for them, and what it copies is SSH that it has no key for.
//
// Make a relay with [New], give each server a code from [Relay.JoinCode], and call [Relay.Run].
package relay

// A TCP connection arrives at the HTTP server (front.go), and becomes a stream if it knows the secret path. Layer 1
// (stream.go) checks the stream's UUID against the admissions (admissions.go), which follow the relay's folder (reload.go).
// A server's stream becomes its control link (link.go), or waits in its pool (pool.go). A user's stream is paired with one
// from that pool (pair.go). Sign-on (signon.go) and the doors (gateway.go, httpdoor.go, webdoor.go) reach a pool without a UUID.
// The only UDP is in binding.go, which tells those who are admitted their public address.
//
// Relay.reloadMu is taken before Relay.mu, and Relay.mu before the limiter's. Relay.rights is never called with Relay.mu
// held. No lock is taken while pool.mu, duplicateSet.mu or providerCache.mu is held. The folder's file lock is never
// held together with any of these.

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/acme"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/cred/tlscert"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/state/filewatch"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/version"
	"github.com/tw-tunnel/tw/internal/wire/binding"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// A Relay is a relay that is listening.
type Relay struct {
	log       *slog.Logger
	settings  settings
	folder    relaydir.Folder
	rights    *relaydir.Rights
	state     relaydir.State // This is the state as of the start.
	hostKey   ssh.Signer
	tls       *tls.Config          // It is nil with plain_http.
	acme      *acme.Certificate    // It is nil without the acme setting.
	certFiles *tlscert.Certificate // It is nil without the tls_cert setting.
	expiry    atomic.Pointer[tlscert.Expiry]
	site      site
	trusted   target.Networks
	limiter   *limiter
	xray      *xrayHandler
	since     time.Time

	lifecycle     *wait.Lifecycle
	socket        *ipc.Socket
	listener      net.Listener
	bindingPort   *net.UDPConn // It is nil if it could not be opened.
	gateways      []*gateway
	httpDoorConns atomic.Int64

	streams  sync.WaitGroup // It counts the goroutines of accepted streams.
	sessions sync.WaitGroup // It counts the paired sessions.

	// reloadMu is held from reading the folder until what was read is in force.
	reloadMu sync.Mutex
	loaded   loaded

	mu         sync.Mutex
	stopping   bool
	admissions map[string]*activeAdmission      // The key is the label under which Xray knows the admission.
	owners     map[cred.UUID]*activeAdmission   // These are the same admissions, by their canonical UUIDs.
	tagged     map[binding.Tag]*activeAdmission // These are the same admissions, by the tags of their UUIDs.
	links      map[string]*serverLink           // The key is the server's name.
	unlinked   map[string]time.Time             // This is when each server's latest link ended.
	paired     int
}

// New opens the relay's folder and its port. The caller must call Run or Close.
func New(ctx context.Context, cfg Config) (*Relay, error) {
	settings, err := cfg.settings()
	if err != nil {
		return nil, err
	}
	log := logging.For(cfg.Log, logging.Relay)
	if settings.Console && isSelfSigned(settings.Relay) {
		log.Warn("browsers will not trust the console's certificate",
			"hint", "give --acme or --tls-cert, or have users run: tw console")
	}
	site, err := openSite(settings.Site)
	if err != nil {
		return nil, err
	}
	folder := relaydir.In(cfg.Dir)
	rights := folder.LoadRights()
	socket, err := claimFolder(cfg.Dir)
	if err != nil {
		return nil, err
	}
	r := &Relay{
		log:        log,
		settings:   settings,
		folder:     folder,
		rights:     rights,
		site:       site,
		trusted:    target.ParseNetworks(settings.TrustedProxy),
		limiter:    newLimiter(settings),
		since:      time.Now(),
		socket:     socket,
		admissions: make(map[string]*activeAdmission),
		owners:     make(map[cred.UUID]*activeAdmission),
		tagged:     make(map[binding.Tag]*activeAdmission),
		links:      make(map[string]*serverLink),
		unlinked:   make(map[string]time.Time),
	}
	r.lifecycle = wait.NewLifecycle("relay", r.release)
	if err := r.open(ctx); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

// claimFolder opens the socket on which commands reach the relay. Only one relay in a folder can.
func claimFolder(dir string) (*ipc.Socket, error) {
	socket, err := ipc.Claim(dir, ipc.Relay)
	if errors.Is(err, safefile.ErrLocked) {
		err = fmt.Errorf("a relay is already running in %s", dir)
		return nil, hint.Wrap(err, "stop it first, or name another folder with --dir")
	}
	return socket, err
}

// open listens, and loads the folder. If it fails, the caller closes what it has opened.
func (r *Relay) open(ctx context.Context) error {
	var err error
	r.listener, err = listen(ctx, r.settings.Listen)
	if err != nil {
		return err
	}
	r.openBindingPort(ctx)
	if err := r.openGateways(ctx); err != nil {
		return err
	}
	address, err := publicAddress(r.settings.Relay, r.listener.Addr().(*net.TCPAddr))
	if err != nil {
		return err
	}
	r.state, err = r.folder.Init(ctx, address)
	if err != nil {
		return err
	}
	if err := r.rights.Stamp(); err != nil {
		return err
	}
	r.hostKey, err = sshkey.Load(r.folder.File(sshkey.HostKeyFile))
	if err != nil {
		return err
	}
	if err := r.openCertificates(ctx); err != nil {
		return err
	}
	r.xray, err = newXrayHandler(r.log)
	if err != nil {
		return err
	}
	if err := r.reload(ctx); err != nil {
		return err
	}
	return r.rights.Forget(func(id cred.UUID) bool { return r.serverOf(id) == "" })
}

func listen(ctx context.Context, address string) (net.Listener, error) {
	var config net.ListenConfig
	return config.Listen(ctx, "tcp", address)
}

// Addr returns the address that the relay listens on.
func (r *Relay) Addr() net.Addr { return r.listener.Addr() }

// JoinCode returns a code with which a server joins the relay under that name, as tw create server does. The code is
// a secret. It works at once, for one server, and for a day. It may be made before [Relay.Run] or while that runs.
//
// A second code for a name replaces the first, unless a server has joined under the name, which is an error.
func (r *Relay) JoinCode(ctx context.Context, server string) (string, error) {
	if err := r.lifecycle.Err(); err != nil {
		return "", err
	}
	code, err := r.folder.CreateServer(ctx, server)
	if err != nil {
		return "", err
	}
	if err := r.reload(ctx); err != nil {
		return "", err
	}
	return code.String(), nil
}

// Close frees the relay's port and folder. If Run is under way, Close first stops it as the end of its context would,
// and waits for it. Closing twice is harmless.
func (r *Relay) Close() { r.lifecycle.Close() }

func (r *Relay) release() {
	if r.listener != nil {
		r.listener.Close()
	}
	if r.bindingPort != nil {
		r.bindingPort.Close()
	}
	for _, g := range r.gateways {
		g.Close()
	}
	if r.acme != nil {
		r.acme.Close()
	}
	r.socket.Close()
	_ = r.rights.Stamp() // Without it, the next relay forgets the rights.
}

// Run serves until ctx ends, and then gives open sessions a moment to finish. It returns nil after such a stop.
// It can be called only once, and closes the relay.
func (r *Relay) Run(ctx context.Context) error { return r.lifecycle.Run(ctx, r.run) }

func (r *Relay) run(ctx context.Context) error {
	// When ctx ends, the relay stops accepting. When life ends, it closes what is still open.
	life, closeAll := context.WithCancel(context.WithoutCancel(ctx))
	defer closeAll()

	var tasks sync.WaitGroup
	tasks.Go(func() { r.serveCommands(life) })
	tasks.Go(func() { r.cleanUp(life) })
	tasks.Go(func() { r.serveBindings(ctx) })
	tasks.Go(func() { r.watchCertificate(life) })
	for _, g := range r.gateways {
		tasks.Go(func() { r.serveGateway(ctx, life, g) })
	}
	reload := func() { _ = r.reload(life) } // It logs its problems.
	tasks.Go(func() { filewatch.Watch(life, r.folder.RosterFile(), reload) })
	reload() // The folder may have changed since New.

	r.log.Info("relay listening", "listen", r.Addr(), "address", r.state.Address)
	if len(r.settings.WebDoor) > 0 {
		r.log.Warn("the web door is open: it skips layer 1, for published applications", "for", r.settings.WebDoor)
	}
	if r.acme != nil {
		if err := r.acme.Start(life); err != nil {
			r.log.Error("no certificate will be obtained", "problem", err)
		}
	}
	server := r.httpServer(life)
	defer server.Close() // This must wait for the drain, because XHTTP's streams live in the server's requests.
	stop := context.AfterFunc(ctx, func() { r.listener.Close() })
	defer stop()
	err := server.Serve(frontListener{Listener: r.listener, relay: r, life: life})
	if ctx.Err() != nil {
		err = nil
	}

	r.drain(closeAll)
	tasks.Wait()
	r.log.Info("relay stopped")
	return err
}

// drain gives paired sessions a moment to finish, calls closeAll, and waits for every stream.
func (r *Relay) drain(closeAll context.CancelFunc) {
	r.mu.Lock()
	r.stopping = true
	r.mu.Unlock()

	deadline := time.AfterFunc(tunnel.DrainTimeout, closeAll)
	defer deadline.Stop()
	r.sessions.Wait()
	closeAll()
	r.streams.Wait()
}

// serveCommands answers tw's commands until ctx ends.
func (r *Relay) serveCommands(ctx context.Context) {
	ipc.GetStatus.Handle(r.socket, func(ctx context.Context, _ ipc.None) (ipc.Status, error) {
		status := r.status(r.load(ctx, ""))
		r.addCertificate(&status)
		return status, nil
	})
	ipc.Reload.Handle(r.socket, func(ctx context.Context, _ ipc.None) (ipc.None, error) {
		return ipc.None{}, r.load(ctx, "").stateErr // Commands change the servers, which take effect without the roster.
	})
	r.socket.Serve(ctx)
}

func (r *Relay) status(files loaded) ipc.Status {
	r.mu.Lock()
	defer r.mu.Unlock()
	status := ipc.Status{
		Role:     ipc.Relay,
		Problem:  files.problem(),
		PID:      os.Getpid(),
		Since:    r.since,
		Version:  version.Current(),
		Listen:   r.Addr().String(),
		Address:  r.state.Address,
		Sessions: r.paired,
		Online:   slices.Sorted(maps.Keys(r.links)),
		Servers:  make(map[string]ipc.LinkedServer),
		P2P:      r.bindingPort != nil,
	}
	for _, name := range status.Online {
		server := r.links[name].describe()
		status.Servers[name] = server
		status.Warnings = append(status.Warnings, server.Warnings(name)...)
	}
	if r.stopping {
		status.Problem = "it is shutting down"
	}
	status.Ready = status.Problem == ""
	return status
}
