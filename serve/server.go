package serve

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/netio/admit"
	"github.com/tw-tunnel/tw/internal/netio/proxy"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/webhook"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/p2p"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// A Server is a server that holds its folder. Its methods may be called from several goroutines.
type Server struct {
	log      *slog.Logger
	relayLog *slog.Logger
	since    time.Time

	// These settings are as of the start. Those that follow tw.toml are read from dir.Settings.
	settings    config.Server
	dial        config.Dial
	trust       carrier.Trust
	targetProxy *url.URL
	// joinUUID is the UUID in Config.Join.
	joinUUID cred.UUID

	dir     *serverdir.Dir
	hostKey ssh.Signer
	socket  *ipc.Socket
	direct  net.Listener // direct is nil without ssh_listen.

	audit      *auditWriter
	webhooks   *webhook.Dispatcher
	sessions   *sessionTable
	handshakes *admit.Limiter[handshakeSource]
	scans      hostKeyScans
	idleClocks idleClocks
	webDoor    *webDoor
	p2pQuotas  p2p.Quotas

	lifecycle     *wait.Lifecycle
	tasks         sync.WaitGroup          // tasks has every goroutine that Run waits for.
	fail          context.CancelCauseFunc // fail stops Run, which returns the cause.
	cleanupNeeded wait.Notifier           // It is notified when what expires next may have changed.
	leasesChanged wait.Notifier           // It is notified when there may be a new lease.
	dueChanged    wait.Notifier           // It is notified when due has moved closer.

	evalMu    sync.Mutex   // evalMu is held during an evaluation.
	lastRules access.Rules // lastRules are the last that an evaluation could read.

	meshMu sync.Mutex
	mesh   map[string]net.Listener // mesh has the mesh doors, by the ID of their lease.

	relinkMu sync.Mutex // relinkMu is held while the uplinks are brought in line with tw.db.

	announceMu sync.Mutex                     // announceMu is held while routeList is replaced and announced.
	routeList  atomic.Pointer[relayaddr.List] // routeList is nil until there is a relay to announce.

	mu      sync.Mutex
	life    context.Context // life lasts until the sessions have drained. It is nil unless Run is under way.
	uplinks []*uplink       // The slice is replaced, and never changed. It is nil until Run has read the relays.
	due     time.Time       // due is when an evaluation is next needed, or zero until something changes.
}

// New opens the server's folder, which no other server may be using. The caller must call Run or Close.
func New(ctx context.Context, cfg Config) (*Server, error) {
	started, err := cfg.load()
	if err != nil {
		return nil, err
	}
	s, err := newServer(started, cfg.Log)
	if err != nil {
		return nil, err
	}
	var code codes.Join
	if cfg.Join != "" {
		code, err = codes.ParseJoin(cfg.Join)
		if err != nil {
			return nil, err
		}
	}

	s.socket, err = ipc.Claim(cfg.Dir, ipc.Server)
	if errors.Is(err, safefile.ErrLocked) {
		return nil, hint.Wrap(fmt.Errorf("a server is already running in %s", cfg.Dir),
			"stop it first, or name another folder with --dir; to give it a further relay: tw join relay CODE")
	}
	if err != nil {
		return nil, err
	}
	s.lifecycle = wait.NewLifecycle("server", s.release)
	if err := s.open(ctx, cfg.Dir, started); err != nil {
		s.Close()
		return nil, err
	}
	if cfg.Join != "" {
		s.joinUUID = code.UUID
		if _, err := s.dir.Relays.Join(ctx, code); err != nil {
			s.Close()
			return nil, err
		}
	}
	return s, nil
}

// newServer returns a server that holds nothing yet.
func newServer(started config.Settings, log *slog.Logger) (*Server, error) {
	trust, err := carrier.LoadTrust(started.CA)
	if err != nil {
		return nil, err
	}
	targetProxy, err := proxy.Parse(started.TargetProxy)
	if err != nil {
		return nil, err
	}
	// One user or address may have a quarter of the unfinished handshakes.
	handshakesEach := max(started.MaxHandshakes/4, 1)
	return &Server{
		log:           logging.For(log, logging.SSH),
		relayLog:      logging.For(log, logging.Relay),
		since:         time.Now(),
		settings:      started.Server,
		dial:          started.Dial,
		trust:         trust,
		targetProxy:   targetProxy,
		sessions:      newSessionTable(started.MaxSessions),
		handshakes:    &admit.Limiter[handshakeSource]{MaxHandshakes: started.MaxHandshakes, MaxPerSource: handshakesEach},
		webDoor:       newWebDoor(logging.For(log, logging.Relay)),
		cleanupNeeded: wait.NewNotifier(),
		leasesChanged: wait.NewNotifier(),
		dueChanged:    wait.NewNotifier(),
		mesh:          make(map[string]net.Listener),
	}, nil
}

func (s *Server) open(ctx context.Context, dir string, started config.Settings) error {
	var err error
	if s.settings.SSHListen != config.Off {
		s.direct, err = new(net.ListenConfig).Listen(ctx, "tcp", s.settings.SSHListen)
		if err != nil {
			return err
		}
	}
	// The key is made before tw.db, so that a folder with a database and no key has lost it.
	loadKey := sshkey.LoadOrMake
	if serverdir.Exists(dir) {
		loadKey = sshkey.Load
	}
	s.hostKey, err = loadKey(filepath.Join(dir, sshkey.HostKeyFile))
	if err != nil {
		return err
	}
	s.dir, err = serverdir.Start(ctx, dir, started, serverdir.Server{CloseSessions: s.closeSessions, Apply: s.apply})
	if err != nil {
		return err
	}
	retention := func() time.Duration { return s.dir.Settings.Get().Retention() }
	s.audit = newAuditWriter(s.dir.DB, retention, s.log)
	s.webhooks = s.newWebhooks()
	return s.dir.DB.CloseOpenSessions(ctx, "the server was killed")
}

// Close frees the server's folder. If Run is under way, Close first stops it as the end of its context would, and waits
// for it. Closing twice is harmless. Once the server has stopped, its other methods fail.
func (s *Server) Close() { s.lifecycle.Close() }

func (s *Server) release() {
	if s.direct != nil {
		s.direct.Close()
	}
	if s.dir != nil {
		s.dir.Close()
	}
	s.socket.Close()
}

// Run serves until ctx ends. It then tells the clients, gives open forwards a moment to finish, and returns nil.
// It returns an error if a relay turns the join code down. It can be called only once, and closes the server.
func (s *Server) Run(ctx context.Context) error { return s.lifecycle.Run(ctx, s.run) }

func (s *Server) run(ctx context.Context) error {
	running, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	s.fail = fail

	// Links and sessions outlast ctx, so that the sessions can drain.
	life, endLife := context.WithCancel(context.WithoutCancel(ctx))
	s.setLife(life)
	defer func() {
		s.setLife(nil) //nolint:staticcheck // Nil is how the field says that Run is over.
		endLife()
		s.tasks.Wait()
		s.audit.flush(context.WithoutCancel(ctx)) // The last sessions have left events.
	}()

	s.followServices(running) // They may have changed while the server was stopped, and nobody can log in yet.
	if err := s.relink(life); err != nil {
		return err
	}
	s.handleCommands(life)
	s.tasks.Go(func() { s.socket.Serve(life) })
	s.tasks.Go(func() { s.watchRights(life) })
	s.tasks.Go(func() { s.watchLimits(life) })
	s.tasks.Go(func() { s.audit.run(life) })
	s.tasks.Go(func() { s.auditSettings(life) })
	s.tasks.Go(func() { s.followPublished(life) })
	s.tasks.Go(func() { s.runCleanup(life) })
	s.tasks.Go(func() { s.webhooks.Run(life) })
	s.tasks.Go(func() { s.watchIdleLeases(life) })
	if s.direct != nil {
		s.tasks.Go(func() { s.serveDirect(running, life) })
	}
	s.log.Info("server started", "host_key", ssh.FingerprintSHA256(s.hostKey.PublicKey()))
	if s.settings.P2P {
		s.log.Info("direct paths are on: sessions leave the relay where they can, and users learn this host's addresses")
	}

	<-running.Done()
	s.drain(life)
	if ctx.Err() == nil {
		return context.Cause(running)
	}
	s.log.Info("server stopped")
	return nil
}

func (s *Server) setLife(life context.Context) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.life = life
}

// beginTask counts the caller among the tasks that Run waits for, and returns their context. It reports false if Run is
// not under way; otherwise the caller must call s.tasks.Done.
func (s *Server) beginTask() (context.Context, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.life == nil {
		return nil, false
	}
	s.tasks.Add(1)
	return s.life, true
}

// drain refuses new logins and forwards, and closes each session when its forwards are done or time is up.
func (s *Server) drain(life context.Context) {
	s.sessions.stop()
	var closing sync.WaitGroup
	if !s.dir.Settings.Get().KeepLeases {
		closing.Go(func() { s.endLeases(life) })
	}
	for _, sess := range s.sessions.all() {
		closing.Go(func() { sess.end(tunnel.Shutdown, tunnel.DrainTimeout) })
	}
	closing.Wait()
}

// endLeases gives the relays a moment to hear that the leases have ended. Those that do not hear it drop each UUID at
// its lease's end.
func (s *Server) endLeases(life context.Context) {
	ctx, cancel := context.WithTimeout(life, tunnel.DrainTimeout)
	defer cancel()
	open, err := s.dir.DB.OpenLeases(ctx)
	if err != nil || len(open) == 0 {
		return
	}
	changed, err := s.dir.Access.Lock(ctx, func(e *access.Editor) error { return lease.EndAll(ctx, e) })
	if err != nil {
		s.log.Error("the leases are not ended", "problem", err)
	}
	s.reevaluate(ctx, changed).wait()
	s.syncAll(ctx)
}
