package serve

import (
	"context"
	"encoding/json"
	"sync"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/door"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// maxParked bounds the connections that a relay can make this server hold without a session on them.
const maxParked = 256

// A parking has the data connections that wait at a relay: for each ticket, the way to say whom it now carries.
type parking struct {
	mu    sync.Mutex
	slots map[relaylink.Ticket]chan relaylink.Assignment
}

// reserve returns nil if the ticket is known or there is no room.
func (p *parking) reserve(ticket relaylink.Ticket) <-chan relaylink.Assignment {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.slots[ticket] != nil || len(p.slots) >= maxParked {
		return nil
	}
	p.slots[ticket] = make(chan relaylink.Assignment, 1)
	return p.slots[ticket]
}

// release frees a ticket's slot. It returns the slot, or nil if that was free already.
func (p *parking) release(ticket relaylink.Ticket) chan<- relaylink.Assignment {
	p.mu.Lock()
	defer p.mu.Unlock()
	slot := p.slots[ticket]
	delete(p.slots, ticket)
	return slot
}

// serveRequests does what the relay asks on one link, which lasts as long as ctx. A reply fails only with the link.
func (u *uplink) serveRequests(ctx, life context.Context, requests <-chan *ssh.Request) {
	parked := &parking{slots: make(map[relaylink.Ticket]chan relaylink.Assignment)}
	for req := range requests {
		if req.Type == relaylink.RequestLease {
			_ = req.Reply(u.server.hasHTTPLease(ctx, req.Payload), nil)
			continue
		}
		_ = req.Reply(false, nil)
		var assignment relaylink.Assignment
		if err := json.Unmarshal(req.Payload, &assignment); err != nil {
			continue
		}
		switch req.Type {
		case relaylink.RequestReport:
			u.takeReport(req.Payload)
		case relaylink.RequestChanged:
			u.admissionsStale.Notify()
			u.syncNeeded.Notify()
		case relaylink.RequestKeys:
			u.keysNeeded.Notify()
		case relaylink.RequestTicket:
			u.openData(ctx, life, parked, assignment.Ticket)
		case relaylink.RequestSession:
			if slot := parked.release(assignment.Ticket); slot != nil {
				slot <- assignment
			}
		}
	}
}

// hasHTTPLease reports whether an open lease that names the http door has the hash in payload.
func (s *Server) hasHTTPLease(ctx context.Context, payload []byte) bool {
	var hash string
	if err := json.Unmarshal(payload, &hash); err != nil {
		return false
	}
	return s.dir.Leases.HasHTTPDoor(ctx, hash)
}

// openData starts a data connection for a ticket. It stays parked until ctx ends at the latest, and once it carries
// a user, lasts until life ends at the latest.
func (u *uplink) openData(ctx, life context.Context, parked *parking, ticket relaylink.Ticket) {
	slot := parked.reserve(ticket)
	if slot == nil {
		return
	}
	u.server.tasks.Go(func() {
		conn, assignment := u.park(ctx, ticket, slot)
		parked.release(ticket)
		if conn != nil {
			u.serveData(life, conn, assignment)
		}
	})
}

// park opens a data connection, and returns it once it carries a user, or nil if it never does.
// Who that is comes over the control link, where a proxy that opens TLS can neither read nor change it.
func (u *uplink) park(
	ctx context.Context, ticket relaylink.Ticket, slot <-chan relaylink.Assignment,
) (*carrier.Conn, relaylink.Assignment) {
	var assignment relaylink.Assignment
	conn := u.dialData(ctx)
	if conn == nil {
		return nil, assignment
	}
	err := netio.RunHandshake(ctx, conn, func() error {
		if err := relaylink.Park(conn, ticket); err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(ctx, keepalive.Timeout)
		defer cancel()
		select {
		case assignment = <-slot:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	})
	if err != nil {
		u.log.Debug("parked connection closed", "reason", err)
		return nil, assignment
	}
	return conn, assignment
}

// dialData tries for as long as a ticket is good, and then returns nil.
func (u *uplink) dialData(ctx context.Context) *carrier.Conn {
	ctx, cancel := context.WithTimeout(ctx, keepalive.Timeout)
	defer cancel()
	var backoff wait.Backoff
	for {
		conn, err := u.dial(ctx, relaylink.DataTarget)
		if err == nil {
			return conn
		}
		u.log.Debug("data connection failed", "problem", err)
		if !backoff.Wait(ctx) {
			return nil
		}
	}
}

// serveData serves a data connection as what the relay says that it carries.
func (u *uplink) serveData(ctx context.Context, conn *carrier.Conn, assignment relaylink.Assignment) {
	o := origin{from: assignment.From, uplink: u, carrier: conn.Kind, needsPings: conn.NeedsPings()}
	if assignment.Door == door.Web {
		o.entrance = byBrowser
		o.door = door.Web
		u.server.serveWebDoor(ctx, conn, o)
		return
	}
	if assignment.Door != "" {
		o.entrance = byDoor
		o.door = assignment.Door
		u.server.serveRelayDoor(ctx, conn, o, assignment.Proof)
		return
	}
	o.entrance = byUUID
	if assignment.SignOn {
		o.entrance = byToken
	}
	o.uuid = assignment.UUID
	o.user = keyfile.RosterOwner(assignment.User)
	u.server.accept(ctx, conn, o)
}
