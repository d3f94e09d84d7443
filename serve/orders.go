package serve

import (
	"context"
	"encoding/json"
	"slices"
	"sync"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/door"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// maxParked bounds the connections that a relay can make this server hold without a session on them.
const maxParked = 256

// A parking holds, by ticket, the way to tell each parked connection whom it carries.
type parking struct {
	mu     sync.Mutex
	spaces map[relaylink.Ticket]chan relaylink.Assignment
}

// reserve returns nil if the ticket is known or there is no room.
func (p *parking) reserve(ticket relaylink.Ticket) <-chan relaylink.Assignment {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.spaces[ticket] != nil || len(p.spaces) >= maxParked {
		return nil
	}
	p.spaces[ticket] = make(chan relaylink.Assignment, 1)
	return p.spaces[ticket]
}

// release frees a ticket's space, and returns it if it was taken.
func (p *parking) release(ticket relaylink.Ticket) chan<- relaylink.Assignment {
	p.mu.Lock()
	defer p.mu.Unlock()
	space := p.spaces[ticket]
	delete(p.spaces, ticket)
	return space
}

// takeOrders does what the relay asks on one link, which lasts as long as ctx.
func (u *uplink) takeOrders(ctx, life context.Context, requests <-chan *ssh.Request) {
	park := &parking{spaces: make(map[relaylink.Ticket]chan relaylink.Assignment)}
	for req := range requests {
		_ = req.Reply(req.Type == relaylink.RequestLease && u.server.hasLease(ctx, req.Payload), nil)
		var order relaylink.Assignment
		if json.Unmarshal(req.Payload, &order) != nil {
			continue
		}
		switch req.Type {
		case relaylink.RequestChanged:
			u.stale.Notify()
		case relaylink.RequestKeys:
			u.keysWanted.Notify()
		case relaylink.RequestSession:
			if space := park.release(order.Ticket); space != nil {
				space <- order
			}
		case relaylink.RequestTicket:
			if space := park.reserve(order.Ticket); space != nil {
				u.server.tasks.Go(func() {
					conn, session := u.park(ctx, order.Ticket, space)
					if park.release(order.Ticket); conn != nil {
						u.server.serveOrder(life, conn, arrival{u, conn.Kind, session.Door, session.UUID, access.RosterName(session.User), session.From, session.SignOn}, session)
					}
				})
			}
		}
	}
}

// park opens a data connection, and returns it once it carries a user, or nil if it never does.
// Who that is comes over the control link, where a proxy that opens TLS can neither read nor change it.
func (u *uplink) park(ctx context.Context, ticket relaylink.Ticket, space <-chan relaylink.Assignment) (*carrier.Conn, relaylink.Assignment) {
	var order relaylink.Assignment
	conn := u.dialData(ctx)
	if conn == nil {
		return nil, order
	}
	err := netio.During(ctx, conn, func() error {
		if err := relaylink.Park(conn, ticket); err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(ctx, keepalive.Timeout)
		defer cancel()
		select {
		case order = <-space:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	})
	if err != nil {
		u.log.Debug("parked connection closed", "reason", err)
		return nil, order
	}
	return conn, order
}

// dialData tries for as long as a ticket is good.
func (u *uplink) dialData(ctx context.Context) *carrier.Conn {
	ctx, cancel := context.WithTimeout(ctx, keepalive.Timeout)
	defer cancel()
	for wait := new(wait.Backoff); ; {
		conn, err := vless.Dial(ctx, u.dialer, u.endpoint(), u.relay.UUID, relaylink.DataTarget)
		if err == nil {
			return conn
		}
		if u.log.Debug("data connection failed", "problem", err); !wait.Wait(ctx) {
			return nil
		}
	}
}

// hasLease reports whether an open lease that names the http door has the hash in payload.
func (s *Server) hasLease(ctx context.Context, payload []byte) bool {
	var hash string
	open, err := s.access.Records().OpenLeases(ctx)
	return err == nil && json.Unmarshal(payload, &hash) == nil &&
		slices.ContainsFunc(open, func(l serverdb.Lease) bool {
			return cred.HashSecret(l.ID) == hash && slices.Contains(l.Doors, door.HTTP)
		})
}
