// Package serve is the protected host. It links to its relays, runs SSH on the streams that they bring, and forwards
// to the targets that authorized_keys permits. It runs no shell, and unless it is told to, listens on no port.
//
// Make one with [New], and then call [Server.Run].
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
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/netio/proxy"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/door"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// Config says how to run a server.
type Config struct {
	// Dir is the state folder. The server makes its files on first start.
	Dir string

	// Join is a relay's join code. It is needed once, and harmless after that.
	Join string

	// Settings gives settings by their key, such as "log_destinations", as flags do: over TW_* and tw.toml.
	Settings map[string]string

	// Log receives the server's messages. Nil discards them.
	Log *slog.Logger
}

// A Server is a server that holds its folder.
type Server struct {
	log         *slog.Logger
	relayLog    *slog.Logger
	direct      net.Listener // nil without ssh_listen
	trail       *trail
	access      *access.Access
	settings    config.Settings // as of the start
	trust       carrier.Trust
	targetProxy *url.URL
	joining     cred.UUID // of the code in Config.Join
	dir         string
	hostKey     ssh.Signer
	socket      *ipc.Socket
	since       time.Time

	// rekeyAfter is the bytes between two key exchanges; zero leaves them to the client.
	rekeyAfter uint64

	tasks  sync.WaitGroup
	fail   context.CancelCauseFunc // stops Run, which returns the cause
	chores wait.Notifier           // rung when what lapses next may have changed
	wake   wait.Notifier           // rung when the sessions need a re-check

	checking  sync.Mutex // held during a re-check
	lastRules rules      // the last that a re-check could read

	tending sync.Mutex
	mesh    map[string]net.Listener // by the lease's ID

	relinking sync.Mutex // held while the uplinks are brought in line with tw.db

	mu           sync.Mutex
	stopping     bool
	sessions     map[*session]struct{}
	displaced    map[*session]struct{} // those of them that are giving way to a new one
	sole         map[string]*session   // by the ID of a lease that allows only one
	atDoor       map[door.Door]int
	resumable    map[streamKey]*session
	handshakes   int             // unfinished
	handshakesOf map[arrival]int // by UUID, or where there is none, by address
	uplinks      []*uplink
	up, down     int64     // the bytes of the sessions that have left
	due          time.Time // when a re-check is next needed; zero: not until something changes
}

// New opens the server's folder, which no other server may be using. The caller must call Run or Close.
func New(ctx context.Context, cfg Config) (_ *Server, err error) {
	s := &Server{
		log:          logging.For(cfg.Log, logging.SSH),
		relayLog:     logging.For(cfg.Log, logging.Relay),
		since:        time.Now(),
		wake:         wait.NewNotifier(),
		chores:       wait.NewNotifier(),
		dir:          cfg.Dir,
		sessions:     make(map[*session]struct{}),
		displaced:    make(map[*session]struct{}),
		sole:         make(map[string]*session),
		atDoor:       make(map[door.Door]int),
		mesh:         make(map[string]net.Listener),
		resumable:    make(map[streamKey]*session),
		handshakesOf: make(map[arrival]int),
	}
	if s.settings, err = config.Load(config.Sources{Dir: cfg.Dir, Flags: cfg.Settings}); err != nil {
		return nil, err
	}
	if s.trust, err = carrier.LoadTrust(s.settings.CA); err != nil {
		return nil, err
	}
	s.targetProxy, _ = proxy.Parse(s.settings.TargetProxy) // settings has checked it
	var code codes.Join
	if cfg.Join != "" {
		if code, err = codes.ParseJoin(cfg.Join); err != nil {
			return nil, err
		}
	}
	if s.socket, err = ipc.Claim(cfg.Dir, ipc.Server); errors.Is(err, safefile.ErrLocked) {
		return nil, hint.Wrap(fmt.Errorf("a server is already running in %s", cfg.Dir), "stop it first, or name another folder with --dir; to give it a further relay: tw join relay CODE")
	} else if err != nil {
		return nil, err
	}
	if err = s.open(ctx, cfg.Dir); err == nil && cfg.Join != "" {
		s.joining = code.UUID
		_, err = s.access.Join(ctx, code)
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Server) open(ctx context.Context, dir string) error {
	// The key is made before tw.db, so that a folder with a database and no key has lost it.
	load := sshkey.LoadOrMake
	if access.Exists(dir) {
		load = sshkey.Load
	}
	var err error
	if s.settings.SSHListen != config.Off {
		if s.direct, err = new(net.ListenConfig).Listen(ctx, "tcp", s.settings.SSHListen); err != nil {
			return err
		}
	}
	if s.hostKey, err = load(filepath.Join(dir, sshkey.HostKeyFile)); err != nil {
		return err
	}
	if s.access, err = access.Init(ctx, dir, s.settings); err != nil {
		return err
	}
	s.trail = newTrail(s.access, s.log)
	return s.access.Records().CloseOpenSessions(ctx, "the server was killed")
}

// Close frees the folder of a server that will not run. After Run it does nothing.
func (s *Server) Close() {
	if s.direct != nil {
		s.direct.Close()
	}
	if s.access != nil {
		s.access.Close()
	}
	s.socket.Close()
}

// Run serves until ctx ends. It then tells the clients, gives open forwards a moment to finish, and returns nil.
// It returns an error if a relay turns the join code down.
func (s *Server) Run(ctx context.Context) error {
	defer s.Close()
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	defer s.trail.flush(context.WithoutCancel(ctx)) // what the last sessions have left
	defer s.tasks.Wait()
	defer end()
	running, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	s.fail = fail

	if err := s.relink(life); err != nil {
		return err
	}
	s.handleCommands(life)
	s.tasks.Go(func() { s.socket.Serve(life) })
	s.tasks.Go(func() { s.watchRights(life) })
	s.tasks.Go(func() { s.trail.run(life) })
	s.tasks.Go(func() { s.keepHouse(life) })
	if s.direct != nil {
		s.tasks.Go(func() { s.serveDirect(running, life) })
	}
	s.log.Info("server started", "host_key", ssh.FingerprintSHA256(s.hostKey.PublicKey()))

	<-running.Done()
	s.drain(life)
	if ctx.Err() == nil {
		return context.Cause(running)
	}
	s.log.Info("server stopped")
	return nil
}

// drain refuses new logins and forwards, and closes each session when its forwards are done or time is up.
func (s *Server) drain(life context.Context) {
	s.mu.Lock()
	s.stopping = true
	s.mu.Unlock()
	var closing sync.WaitGroup
	if !s.access.Settings().KeepLeases {
		closing.Go(func() { s.endLeases(life) })
	}
	for _, sess := range s.liveSessions() {
		closing.Go(func() { sess.end(tunnel.Shutdown, tunnel.Drain) })
	}
	closing.Wait()
}

// endLeases gives the relays a moment to hear of it. Those that do not, drop each UUID at its lease's end.
func (s *Server) endLeases(life context.Context) {
	ctx, cancel := context.WithTimeout(life, tunnel.Drain)
	defer cancel()
	if open, err := s.access.Records().OpenLeases(ctx); err != nil || len(open) == 0 {
		return
	}
	changed, err := s.access.EndLeases(ctx)
	if err != nil {
		s.log.Error("the leases are not ended", "problem", err)
	}
	s.recheck(ctx, changed).wait()
	s.syncAll(ctx)
}
