package relay

import (
	"context"
	"net"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// serveUser joins a user's stream to that user's server.
func (r *Relay) serveUser(ctx context.Context, s stream) {
	link := r.linkOf(s.admission.server)
	if link == nil {
		r.log.Debug("server offline", "server", s.admission.server, "user", s.admission.user, "address", s.from)
		vless.Refuse(s, vless.Offline)
		return
	}
	// This answer does not wait for the server, so that a client can tell a slow server from a carrier that is stuck.
	if err := vless.Grant(s); err != nil {
		return
	}
	r.splice(ctx, link, relaylink.Assignment{UUID: s.admission.uuid, User: s.admission.user, From: s.from}, s)
}

// splice pairs conn with a connection of the server's, and copies between them until either ends.
func (r *Relay) splice(ctx context.Context, link *serverLink, assignment relaylink.Assignment, conn net.Conn) {
	r.pair(ctx, link, assignment, func(server net.Conn) { netio.Splice(conn, server) })
}

// pair takes a connection from the server's pool, tells the server whom it is for, and lends it to use.
// If any of that fails, use is not called.
func (r *Relay) pair(ctx context.Context, link *serverLink, assignment relaylink.Assignment, use func(server net.Conn)) {
	log := r.log.With("server", link.server, "user", assignment.User, "address", assignment.From)
	if assignment.Door != "" {
		log = log.With("door", assignment.Door)
	}
	conn := link.take(ctx)
	if conn == nil {
		log.Debug("the server sent no connection")
		return
	}
	defer close(conn.released)
	if !r.beginSession() {
		return
	}
	defer r.endSession()

	assignment.Ticket = conn.ticket
	if err := link.send(relaylink.RequestSession, assignment); err != nil {
		return
	}
	if err := relaylink.Start(conn); err != nil {
		return
	}
	start := time.Now()
	log.Info("session paired")
	use(conn)
	log.Info("session ended", "duration", time.Since(start).Round(time.Millisecond))
}

// beginSession reports false if the relay is stopping. Otherwise the caller must call endSession.
func (r *Relay) beginSession() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stopping {
		return false
	}
	r.paired++
	r.sessions.Add(1)
	return true
}

func (r *Relay) endSession() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.paired--
	r.sessions.Done()
}
