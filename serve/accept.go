package serve

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/admit"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/wire/resume"
)

// A transport is what SSH runs over: a resumable stream, or for any other client, a watched connection.
type transport interface {
	net.Conn
	// Err returns why the transport has ended, or nil.
	Err() error
}

var errSlowHandshake = errors.New("the SSH handshake took too long")

// accept takes over a user's stream. It returns once that has joined a session, or the session that it began has
// ended, which it does when ctx ends at the latest.
func (s *Server) accept(ctx context.Context, conn net.Conn, o origin) {
	if sess := s.handshake(ctx, conn, o); sess != nil {
		sess.run(ctx, func() { sess.serveSSH(ctx) })
	}
}

// handshake returns the session that conn begins. It returns nil if conn has been refused, has enrolled a key, or has
// resumed a session that was open already.
func (s *Server) handshake(ctx context.Context, conn net.Conn, o origin) *session {
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	slot := s.beginHandshake(o, abort)
	if slot == nil {
		s.log.Debug("connection refused", "address", o.from, "reason", "too many unfinished handshakes")
		conn.Close()
		return nil
	}
	defer slot.Release()

	var t transport
	err := netio.RunHandshake(ctx, conn, func() (err error) {
		t, err = s.greet(ctx, conn, o)
		return err
	})
	if errors.Is(err, errSlowHandshake) {
		s.log.Warn("login refused", "address", o.from, "relay", o.via(), "user", o.user, "reason", "the client never began SSH")
	}
	if err != nil || t == nil {
		return nil
	}
	hostKey := s.hostKey
	if _, isStock := t.(*keepalive.Conn); isStock {
		hostKey = notifyingSigner{Signer: hostKey, signed: sync.OnceFunc(func() {
			slot.Extend(time.Now().Add(keepalive.Scale(loginGraceTime)))
		})}
	}
	return s.logIn(ctx, t, o, hostKey)
}

// loginGraceTime is how long a stock client has from the key exchange to its login, as with sshd. It may be asking its user
// about the host key, or for a passphrase.
const loginGraceTime = 2 * time.Minute

// A notifyingSigner is a host key that tells when a key exchange has come as far as its signature.
type notifyingSigner struct {
	ssh.Signer
	signed func()
}

func (s notifyingSigner) Sign(random io.Reader, data []byte) (*ssh.Signature, error) {
	s.signed()
	return s.Signer.Sign(random, data)
}

// beginHandshake counts a handshake, and calls abort if that takes too long or has to give way to a newer one. The
// caller must release the slot, which is nil if no handshake is allowed.
func (s *Server) beginHandshake(o origin, abort context.CancelCauseFunc) *admit.Slot[handshakeSource] {
	source := o.handshakeSource()
	source.address = admit.Network(source.address).Addr()
	deadline := time.Now().Add(keepalive.Handshake)
	slot, _ := s.handshakes.Take(source, deadline, func() {
		if time.Now().Before(deadline) { // One that gives way after this has been slow, even if it had more time.
			s.log.Debug("connection closed", "address", o.from, "reason", "too many unfinished handshakes")
			abort(context.Canceled)
			return
		}
		abort(errSlowHandshake)
	})
	return slot
}

// greet returns the transport for a new login, or nil if conn now belongs to a session that was open already.
func (s *Server) greet(ctx context.Context, conn net.Conn, o origin) (transport, error) {
	hello, plain, err := resume.Greet(conn)
	if err != nil {
		return nil, err
	}
	if hello == nil {
		return keepalive.Watch(plain), nil
	}
	if o.entrance == byDoor {
		return nil, errors.New("a door takes only plain SSH")
	}
	if hello.Purpose != resume.Opening && o.entrance == byToken {
		return nil, errors.New("a token resumes nothing")
	}
	if hello.Purpose == resume.Resuming {
		return nil, s.resume(ctx, conn, hello, o)
	}
	if hello.Purpose == resume.Parking {
		return nil, s.park(ctx, conn, hello, o)
	}
	stream, err := resume.Accept(conn, hello)
	if err != nil {
		return nil, err
	}
	return stream, nil
}

// lastRelayTimeout is how long a stream that changes relays waits for news from the one that it has left.
const lastRelayTimeout = 500 * time.Millisecond

// findSession returns the session that hello names, if that is of the same UUID, or nil.
func (s *Server) findSession(ctx context.Context, hello *resume.Hello, o origin) *session {
	sess := s.sessions.findStream(streamKey{uuid: o.uuid, id: hello.ID})
	if sess == nil {
		return nil
	}
	// The stream may have lost its last relay because the user was removed there. That news must come first.
	if last := sess.origin().uplink; last != nil && last != o.uplink {
		syncCtx, cancel := context.WithTimeout(ctx, lastRelayTimeout)
		last.syncAndWait(syncCtx)
		cancel()
	}
	return sess
}

// resume moves the session that hello names to conn, or declines.
func (s *Server) resume(ctx context.Context, conn net.Conn, hello *resume.Hello, o origin) error {
	sess := s.findSession(ctx, hello, o)
	if sess == nil {
		resume.Decline(conn)
		return resume.ErrUnknown
	}
	if err := sess.move(ctx, conn, hello, o); err != nil {
		resume.Decline(conn)
		return err
	}
	sess.log.Info("session resumed", "new_address", o.from, "relay", o.via())
	return nil
}

// move makes conn the session's carrier, if its rights hold there too.
func (sess *session) move(ctx context.Context, conn net.Conn, hello *resume.Hello, o origin) error {
	sess.resumeMu.Lock()
	defer sess.resumeMu.Unlock()
	sess.latestOrigin.Store(&o)
	sess.server.evaluateOne(ctx, sess, debounced)
	if sess.isEnding() {
		return resume.ErrUnknown
	}
	if err := sess.stream.Rejoin(conn, hello); err != nil {
		return err
	}
	sess.configureStream()
	return nil
}
