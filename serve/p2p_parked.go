package serve

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net"
	"slices"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/wire/p2p"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/resume"
)

// A direct path does not pass the relay, so the server holds it to layer 1, whatever the client does:
//
//   - The session moves there only after the client has parked a connection through a relay.
//   - When the relay drops the UUID, the path is closed. That needs no lock or file, unlike the round that ends the session.
//   - When the relay turns the server itself down, the paths of its users are closed.
//   - When the relay is only down, the path lasts for resume_for after the last challenge that the client has answered.

var (
	errNotParked   = errors.New("the connection through the relay has been down for too long")
	errNotAdmitted = errors.New("the relay no longer admits this user")
)

// A parkedConn is a connection through a relay that carries nothing but challenges.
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
			sess.direct.stopExpiry()
		case <-ctx.Done():
		}
	})
	s.tasks.Go(func() {
		defer cancel()
		sess.serveParked(ctx, conn, parked)
	})
	return nil
}

// serveParked extends the life of the direct path for as long as conn works.
func (sess *session) serveParked(ctx context.Context, conn net.Conn, parked *parkedConn) {
	resumeFor := sess.server.dial.ResumeFor.Value()
	admitted := func(at time.Time) { sess.direct.extend(at.Add(resumeFor)) }
	admitted(time.Now())
	_ = resume.AcceptParked(conn) // If this fails, so does the first read.
	p2p.ServeParked(ctx, conn, min(keepalive.Interval, resumeFor/4), admitted)
	if ctx.Err() == nil {
		parked.origin.uplink.admissionsStale.Notify()
	}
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
	d.dropParked()
	d.parked = parked
	d.admitted = &parked.origin
}

// dropParked closes the parked connection, if there is one. The caller holds d.mu.
func (d *directState) dropParked() {
	if d.parked != nil {
		d.parked.cancel()
		d.parked = nil
	}
}

// extend lets the session have a direct path until the deadline.
func (d *directState) extend(deadline time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.expiry != nil {
		d.expiry.Stop()
	}
	d.expiry = time.AfterFunc(time.Until(deadline), func() { d.withdraw(errNotParked) })
}

func (d *directState) stopExpiry() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.expiry != nil {
		d.expiry.Stop()
	}
}

// withdraw closes the direct path. The session gets another only after layer 1 has admitted a new connection.
func (d *directState) withdraw(why error) {
	d.mu.Lock()
	d.dropParked()
	d.admitted = nil
	d.mu.Unlock()
	d.close(why)
}

// dependsOn reports whether the session's last parked connection has come through u.
func (d *directState) dependsOn(u *uplink) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.admitted != nil && d.admitted.uplink == u
}

// admittedOrigin returns where the session's last parked connection has come from. It fails once that no longer counts.
func (sess *session) admittedOrigin() (origin, error) {
	sess.direct.mu.Lock()
	admitted := sess.direct.admitted
	sess.direct.mu.Unlock()
	if admitted == nil {
		return origin{}, errNotParked
	}
	if !slices.Contains(sess.server.currentUplinks(), admitted.uplink) {
		return origin{}, errLeftRelay
	}
	return *admitted, sess.server.checkP2P(*admitted)
}

// dependents returns the sessions that may have a direct path on this relay's word, by their UUIDs.
func (u *uplink) dependents() map[cred.UUID][]*session {
	byUUID := make(map[cred.UUID][]*session)
	for _, sess := range u.server.sessions.all() {
		if sess.direct.dependsOn(u) {
			id := sess.origin().uuid
			byUUID[id] = append(byUUID[id], sess)
		}
	}
	return byUUID
}

// closeDirectPaths closes those of this relay's users.
func (u *uplink) closeDirectPaths() {
	for _, sessions := range u.dependents() {
		for _, sess := range sessions {
			sess.direct.withdraw(errLeftRelay)
		}
	}
}

// watchAdmissions closes the direct paths of the UUIDs that the relay has dropped, at once and whenever there may be such, until
// ctx ends.
func (u *uplink) watchAdmissions(ctx context.Context, conn ssh.Conn) {
	for {
		dependents := u.dependents()
		for ids := range slices.Chunk(slices.Collect(maps.Keys(dependents)), relaylink.MaxDropped) {
			for _, id := range askDropped(conn, ids) {
				for _, sess := range dependents[id] {
					sess.direct.withdraw(errNotAdmitted)
				}
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-u.admissionsStale:
		}
	}
}

// askDropped returns those of the UUIDs that the relay does not admit. If the link fails, the next one asks again.
func askDropped(conn ssh.Conn, ids []cred.UUID) []cred.UUID {
	payload, _ := json.Marshal(ids) // UUIDs can be marshalled.
	ok, answer, err := conn.SendRequest(relaylink.RequestDropped, true, payload)
	if err != nil {
		return nil
	}
	var dropped []cred.UUID
	if !ok || json.Unmarshal(answer, &dropped) != nil {
		return ids
	}
	return dropped
}
