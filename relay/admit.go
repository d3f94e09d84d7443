package relay

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// A stream is a carrier connection whose UUID has been admitted.
type stream struct {
	net.Conn
	pass *pass
	from netip.AddrPort
	seat *seat // a server, which has a connection for each session, leaves it once it has shown more than its UUID
}

// seat counts a connection that is beginning its handshake, and closes it if that is not finished by the deadline.
func (r *Relay) seat(from netip.AddrPort, deadline time.Time, conn io.Closer) (*seat, bool) {
	s, ok := r.census.take(from.Addr(), deadline, func() { conn.Close() })
	if !ok {
		r.limitLog.Do(func() { r.log.Warn("connection limited", "address", from, "reason", errLimit) })
	}
	return s, ok
}

// accept takes over a new carrier connection, which lasts until ctx ends at the longest.
// It takes the visitor's place in the census, under its real address.
func (r *Relay) accept(ctx context.Context, conn net.Conn, from netip.AddrPort, v *visitor) {
	seat, ok := r.seat(from, v.seat.Load().leave(), conn)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stopping {
		seat.leave()
		conn.Close()
		return
	}
	r.streams.Go(func() {
		defer v.dismissUnlessKnown()
		defer conn.Close()
		defer seat.leave()
		defer context.AfterFunc(ctx, func() { conn.Close() })()
		if ok {
			r.route(ctx, conn, from, seat)
			return
		}
		conn.SetDeadline(time.Now().Add(time.Second))
		if _, err := conn.Read(make([]byte, 64)); err == nil { // its request, which would otherwise reset the answer
			vless.Refuse(conn, vless.Busy)
		}
	})
}

// route is layer 1. It checks the UUID and the destination, and hands the stream to whatever serves it.
func (r *Relay) route(ctx context.Context, conn net.Conn, from netip.AddrPort, seat *seat) {
	first := make([]byte, 1)
	if _, err := io.ReadFull(conn, first); err != nil {
		return
	} else if first[0] == vless.TokenMark {
		r.routeToken(ctx, conn, from)
		return
	}
	req, err := r.gate.admit(ctx, conn, first)
	if errors.Is(err, vless.Refused) {
		r.log.Warn("connection refused", "address", from, "reason", "unknown UUID")
		vless.Refuse(conn, vless.Refused)
	}
	if err != nil {
		return
	}
	p, release := r.hold(req.label, conn)
	if p == nil {
		return // removed this instant; the next attempt is told so
	}
	defer release()

	s := stream{req.conn, p, from, seat}
	seat.finish()
	carrier.Admit(conn)
	switch {
	case p.isServer && req.dest == relaylink.ControlTarget:
		r.serveLink(ctx, s)
	case p.isServer && req.dest == relaylink.DataTarget:
		r.park(ctx, s)
	case !p.isServer && req.dest == vless.SSH(p.Server):
		r.pair(ctx, s)
	default:
		r.log.Warn("connection refused", "address", from, "reason", "destination not allowed",
			"server", p.Server, "user", p.Name, "host", display.Clip(req.dest.Host, 100), "port", req.dest.Port)
		vless.Refuse(conn, vless.Refused)
	}
}

// hold ties conn to the pass with that label, so that it closes when the pass goes. It returns nil if it is gone.
func (r *Relay) hold(label string, conn net.Conn) (_ *pass, release func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := r.passes[label]
	if p == nil {
		return nil, nil
	}
	if p.conns == nil {
		p.conns = make(map[net.Conn]struct{})
	}
	p.conns[conn] = struct{}{}
	return p, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(p.conns, conn)
	}
}
