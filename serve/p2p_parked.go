package serve

import (
	"context"
	"errors"
	"net"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/wire/p2p"
	"github.com/tw-tunnel/tw/internal/wire/resume"
)

// A direct path does not pass the relay, so the server holds it to layer 1, whatever the client does:
//
//   - The session moves there only while the client has a connection parked through a relay.
//   - When the relay drops the UUID, it says so on the control link, and the session is cut as any other is.
//   - When the relay turns the server itself down, the paths of its users are closed.
//   - When the relay is only down, the path lasts for resume_for after the last ping on a parked connection.

var errNotParked = errors.New("the connection through the relay has been down for too long")

// A parkedConn is a connection through a relay that carries nothing but pings.
type parkedConn struct {
	origin origin
	cancel context.CancelFunc
}

// park keeps conn for the session that hello names, in the background, in place of any earlier one.
func (s *Server) park(ctx context.Context, conn net.Conn, hello *resume.Hello, o origin) error {
	sess := s.findSession(ctx, hello, o)
	if sess == nil || sess.isEnding() || s.checkP2P(o) != nil {
		resume.Decline(conn)
		return resume.ErrUnknown
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	parked := &parkedConn{origin: o, cancel: cancel}
	sess.setParked(parked) // The client may move as soon as it has the reply.
	s.tasks.Go(func() {
		select {
		case <-sess.done:
			cancel()
		case <-ctx.Done():
		}
	})
	s.tasks.Go(func() {
		defer cancel()
		_ = resume.AcceptParked(conn) // If this fails, so does the first read.
		lastPing := p2p.ServeParked(ctx, conn)
		sess.direct.loseParked(parked, lastPing.Add(s.dial.ResumeFor.Value()))
	})
	return nil
}

// setParked makes parked the session's. A session that is on its direct path counts as that relay's from now on.
func (sess *session) setParked(parked *parkedConn) {
	sess.resumeMu.Lock()
	defer sess.resumeMu.Unlock()
	if o := sess.latestOrigin.Load(); o.isDirect {
		moved := parked.origin.directFrom(o.from)
		sess.latestOrigin.CompareAndSwap(o, &moved)
	}

	d := &sess.direct
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.parked != nil {
		d.parked.cancel()
	}
	d.parked = parked
	d.stopExpiry()
}

// loseParked has the direct path closed at the deadline, unless another connection is parked by then.
func (d *directState) loseParked(parked *parkedConn, deadline time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.parked != parked {
		return
	}
	d.parked = nil
	if d.attempt == nil || d.attempt.path == nil {
		return
	}
	path := d.attempt.path
	d.expiry = time.AfterFunc(time.Until(deadline), func() { path.Close(errNotParked) })
}

// stopExpiry lets the path last. The caller holds d.mu.
func (d *directState) stopExpiry() {
	if d.expiry != nil {
		d.expiry.Stop()
		d.expiry = nil
	}
}

// parkedOrigin returns where the session's parked connection comes from. It fails unless that is a relay of the server's.
func (sess *session) parkedOrigin() (origin, error) {
	sess.direct.mu.Lock()
	parked := sess.direct.parked
	sess.direct.mu.Unlock()
	if parked == nil {
		return origin{}, errNotParked
	}
	if !slices.Contains(sess.server.currentUplinks(), parked.origin.uplink) {
		return origin{}, errLeftRelay
	}
	return parked.origin, sess.server.checkP2P(parked.origin)
}

// closeDirectPaths closes those of this relay's users.
func (u *uplink) closeDirectPaths() {
	for _, sess := range u.server.sessions.all() {
		if sess.origin().uplink == u {
			sess.leaveDirectPath(errLeftRelay)
		}
	}
}
