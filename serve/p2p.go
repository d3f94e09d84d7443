package serve

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/wire/p2p"
	"github.com/tw-tunnel/tw/internal/wire/resume"
)

// This file is the server's end of a session's direct path. p2p_parked.go keeps layer 1 in force meanwhile.

// movePause lies between two moves to one path, since each costs an evaluation and a line in the log.
const movePause = 100 * time.Millisecond

// The client is told these reasons.
var (
	errNoAttempt    = errors.New("the attempt is over")
	errPathReplaced = errors.New("the client has begun another attempt")
	errSessionOver  = errors.New("the session has ended")
	errLeftRelay    = errors.New("the server is no longer known at the relay")
)

func notAllowedFrom(from netip.AddrPort) error {
	return fmt.Errorf("the server's authorized_keys does not allow this key from %s", from.Addr())
}

// directState is what a session has for its direct path. Its zero value has nothing.
type directState struct {
	mu       sync.Mutex
	attempts int
	attempt  *directAttempt // attempt is the latest, or nil.
	parked   *parkedConn    // parked is the latest such connection, which may have ended. It may be nil.
	admitted *origin        // admitted is that of the last parked connection, or nil once that no longer counts.
	expiry   *time.Timer    // expiry closes the path. It is nil until a connection has been parked.
}

// A directAttempt is an attempt at a direct path, and then that path.
type directAttempt struct {
	listener *p2p.Listener
	chosen   chan struct{} // chosen is closed once the listener hears one address.
	cancel   context.CancelCauseFunc

	path *p2p.Path // path is nil until the client has connected. directState.mu guards it.
}

// serveP2P answers one of package p2p's requests. All that it starts belongs to tasks, and ends with ctx at the latest.
func (sess *session) serveP2P(ctx context.Context, req *ssh.Request, tasks *sync.WaitGroup) ([]byte, error) {
	if req.Type == p2p.RequestOffer {
		return sess.answerOffer(ctx, req.Payload, tasks)
	}
	attempt := sess.direct.latestAttempt()
	if attempt == nil {
		return nil, errNoAttempt
	}
	if req.Type == p2p.RequestProbe {
		attempt.listener.ProbeBack()
		return nil, nil
	}
	answer, err := sess.answerChoice(attempt, req.Payload)
	if err != nil {
		sess.direct.close(err)
	}
	return answer, err
}

// checkP2P returns why a session that has come from o may have no direct path, or nil.
func (s *Server) checkP2P(o origin) error {
	if !s.settings.P2P {
		return p2p.ErrNotOffered
	}
	if o.entrance != byUUID {
		return errors.New("only a user who comes through a relay with a UUID gets a direct path")
	}
	return o.uplink.checkP2P()
}

// checkP2P returns why the users of this relay may have no direct path, or nil.
func (u *uplink) checkP2P() error {
	if err := p2p.CheckNoProxy(u.dialer.Proxy, u.relay.DialEndpoint().Address); err != nil {
		return fmt.Errorf("at the server, %w", err)
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.leaving {
		return errLeftRelay
	}
	if !u.knowsP2P {
		return errors.New("the relay runs an older version of tw")
	}
	return nil
}

func (sess *session) answerOffer(ctx context.Context, payload []byte, tasks *sync.WaitGroup) ([]byte, error) {
	s := sess.server
	o := sess.origin()
	if err := s.checkP2P(o); err != nil {
		return nil, err
	}
	if sess.isEnding() {
		return nil, errSessionOver
	}
	cfg := p2p.ListenConfig{
		Relay:  p2p.Relay{Address: o.uplink.relay.Address, UUID: o.uplink.relay.UUID, IsHere: o.uplink.relay.BuiltIn},
		Quotas: &s.p2pQuotas,
		User:   sess.owner.Name,
		Buffer: uint64(s.dir.Settings.Get().MaxBufferPerUser.Value()), //nolint:gosec // A size is positive.
	}
	if err := json.Unmarshal(payload, &cfg.Offer); err != nil {
		return nil, errors.New("the offer is malformed")
	}
	sess.direct.close(errPathReplaced)
	cfg.Attempt = sess.direct.countAttempt()
	listener, err := p2p.Listen(ctx, cfg)
	if err != nil {
		return nil, err
	}

	ctx, cancel := context.WithCancelCause(ctx)
	attempt := &directAttempt{listener: listener, chosen: make(chan struct{}), cancel: cancel}
	sess.direct.setAttempt(attempt)
	tasks.Go(func() {
		defer cancel(nil)
		defer listener.Close()
		sess.serveAttempt(ctx, attempt)
	})
	return json.Marshal(listener.Answer())
}

func (sess *session) answerChoice(attempt *directAttempt, payload []byte) ([]byte, error) {
	var tokens []p2p.Token
	if err := json.Unmarshal(payload, &tokens); err != nil {
		return nil, errors.New("the choice is malformed")
	}
	token, err := attempt.listener.Choose(tokens, func(from netip.AddrPort) error {
		if _, err := sess.server.authorize(sess.origin().directFrom(from), sess.identity); err != nil {
			return notAllowedFrom(from)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	close(attempt.chosen)
	return json.Marshal(token)
}

// serveAttempt waits for the client to connect, and then serves the path until that or ctx ends.
func (sess *session) serveAttempt(ctx context.Context, attempt *directAttempt) {
	connecting, cancel := context.WithTimeout(ctx, keepalive.Handshake)
	defer cancel()
	select {
	case <-attempt.chosen:
	case <-connecting.Done():
		return
	}
	path, err := attempt.listener.Accept(connecting)
	if err != nil {
		return
	}
	sess.direct.mu.Lock()
	attempt.path = path
	sess.direct.mu.Unlock()

	for ctx.Err() == nil && err == nil {
		err = sess.acceptCarrier(ctx, path)
		wait.Sleep(ctx, movePause)
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	path.Close(err)
}

// acceptCarrier moves the session to the client's next carrier on path. A failure is not declined, as one through a relay
// is, since the client would then give up the session.
func (sess *session) acceptCarrier(ctx context.Context, path *p2p.Path) error {
	conn, err := path.Accept(ctx)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, keepalive.Timeout)
	defer cancel()
	return netio.RunHandshake(ctx, conn, func() error {
		hello, err := resume.ReadHello(conn)
		if err != nil {
			return err
		}
		if sess.stream == nil || hello.Purpose != resume.Resuming || hello.ID != sess.stream.ID() {
			return errors.New("a direct path carries only the session that has made it")
		}
		o, err := sess.admittedOrigin()
		if err != nil {
			return err
		}
		if err := sess.move(ctx, conn, hello, o.directFrom(path.Peer())); err != nil {
			return err
		}
		sess.log.Info("session moved to a direct path", "new_address", path.Peer())
		return nil
	})
}

// leaveDirectPath closes the direct path, and takes the session to be where the relay has seen it.
func (sess *session) leaveDirectPath(why error) {
	sess.direct.close(why)
	if o := sess.latestOrigin.Load(); o.isDirect {
		relayed := o.relayed()
		sess.latestOrigin.CompareAndSwap(o, &relayed)
	}
}

func (d *directState) latestAttempt() *directAttempt {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.attempt
}

func (d *directState) setAttempt(attempt *directAttempt) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.attempt = attempt
}

// countAttempt returns how many attempts have come before this one.
func (d *directState) countAttempt() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.attempts++
	return d.attempts - 1
}

// roundTrip returns that of the direct path, or zero if there is none.
func (d *directState) roundTrip() time.Duration {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.attempt == nil || d.attempt.path == nil {
		return 0
	}
	return d.attempt.path.RoundTrip()
}

// close ends the latest attempt, or its path. When it returns, no byte passes there.
func (d *directState) close(why error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.attempt == nil {
		return
	}
	d.attempt.cancel(why)
	if d.attempt.path != nil {
		d.attempt.path.Close(why)
	}
	d.attempt.listener.Close()
	d.attempt = nil
}
