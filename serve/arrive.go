package serve

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/door"
	"github.com/tw-tunnel/tw/internal/wire/resume"
)

// An arrival is what layer 1 knows of a stream.
type arrival struct {
	uplink  *uplink
	carrier carrier.Kind // between this server and the relay
	door    door.Door    // if it came by one, and so showed no UUID
	uuid    cred.UUID
	user    string // whose UUID that is; empty for one that has no name
	from    netip.AddrPort
	signOn  bool // it has shown the relay a token, and can only enrol
}

// via names the way by which the stream came.
func (a arrival) via() string {
	switch {
	case a.uplink != nil && a.door != "":
		return a.uplink.relay.Name() + ", " + string(a.door) + " door"
	case a.uplink != nil:
		return a.uplink.relay.Name()
	case a.door != "":
		return string(a.door) + " door"
	}
	return "direct"
}

// A wire is what SSH runs over: a resumable stream, or for any other client, a watched connection.
type wire interface {
	net.Conn

	// Err returns why the wire has ended, or nil.
	Err() error
}

var errSlowHandshake = errors.New("the SSH handshake took too long")

// arrive takes over a user's stream. It returns once that has joined a session, or the session that it began has
// ended, which it does when ctx ends at the latest.
func (s *Server) arrive(ctx context.Context, conn net.Conn, a arrival) {
	finish, ok := s.beginHandshake(a)
	if !ok {
		s.log.Debug("connection refused", "address", a.from, "reason", "too many unfinished handshakes")
		conn.Close()
		return
	}
	handshake, cancel := context.WithTimeoutCause(ctx, keepalive.Handshake, errSlowHandshake)
	var w wire
	err := netio.During(handshake, conn, func() (err error) {
		w, err = s.greet(handshake, conn, a)
		return err
	})
	var sess *session
	if err == nil && w != nil {
		sess = s.logIn(handshake, w, a)
	} else if errors.Is(err, errSlowHandshake) {
		s.log.Warn("login refused", "address", a.from, "relay", a.via(), "user", a.user, "reason", "the client never began SSH")
	}
	cancel()
	finish()
	if sess != nil {
		sess.run(ctx, func() { sess.serveSSH(ctx) })
	}
}

// beginHandshake counts one more, unless there are too many in all, or a quarter of that for this user.
func (s *Server) beginHandshake(a arrival) (finish func(), ok bool) {
	who := arrival{uuid: a.uuid}
	if a.uuid == (cred.UUID{}) {
		who.from = netip.AddrPortFrom(a.from.Addr(), 0)
	}
	count := func(n int) {
		if s.handshakes, s.handshakesOf[who] = s.handshakes+n, s.handshakesOf[who]+n; s.handshakesOf[who] == 0 {
			delete(s.handshakesOf, who)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if limit := s.settings.MaxHandshakes; s.handshakes >= limit || s.handshakesOf[who] >= max(limit/4, 1) {
		return nil, false
	}
	count(+1)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		count(-1)
	}, true
}

// greet returns the wire for a new login, or nil if conn now carries a session that was open already.
func (s *Server) greet(ctx context.Context, conn net.Conn, a arrival) (wire, error) {
	hello, plain, err := resume.Greet(conn)
	switch {
	case err != nil:
		return nil, err
	case hello == nil:
		return keepalive.Watch(plain), nil
	case a.door != "":
		return nil, errors.New("a door takes only plain SSH")
	case hello.Resuming && a.signOn:
		return nil, errors.New("a token resumes nothing")
	case hello.Resuming:
		return nil, s.resume(ctx, conn, hello, a)
	}
	stream, err := resume.Accept(conn, hello)
	if err != nil {
		return nil, err
	}
	return stream, nil
}

// A streamKey finds a session again. It has the UUID, so only the same user can.
type streamKey struct {
	uuid cred.UUID
	id   resume.ID
}

// resume moves a session to conn, if its rights hold there too.
func (s *Server) resume(ctx context.Context, conn net.Conn, hello *resume.Hello, a arrival) error {
	s.mu.Lock()
	sess := s.resumable[streamKey{a.uuid, hello.ID}]
	s.mu.Unlock()
	if sess == nil {
		resume.Decline(conn)
		return resume.ErrUnknown
	}
	// The stream may have lost its last relay because the user was removed there. That news must come first.
	if last := sess.arrival().uplink; last != a.uplink && last != nil {
		ctx, cancel := context.WithTimeout(ctx, 500*time.Millisecond)
		last.syncAndWait(ctx)
		cancel()
	}
	sess.moving.Lock()
	defer sess.moving.Unlock()
	sess.arrived.Store(&a)
	if ended := s.recheckOne(ctx, sess, false); ended {
		resume.Decline(conn)
		return resume.ErrUnknown
	}
	if err := sess.stream.Rejoin(conn, hello); err != nil {
		resume.Decline(conn)
		return err
	}
	sess.settle()
	sess.log.Info("session resumed", "new_address", a.from, "relay", a.via())
	return nil
}

// settle sets a stream's pace for the way by which it has come, and how long it waits for the next.
func (sess *session) settle() {
	sess.stream.Hold(sess.server.settings.ResumeFor.Duration)
	sess.stream.Brisk(sess.arrival().carrier == carrier.XHTTP) // what needs XHTTP may also cut a quiet response
}

// waiting reports whether the session has lost its carrier, and hopes for another.
func (sess *session) waiting() bool {
	if sess.stream == nil {
		return false
	}
	state, _ := sess.stream.State()
	return state == resume.Waiting
}
