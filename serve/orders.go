package serve

import (
	"context"
	"encoding/json"
	"slices"
	"sync"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/backoff"
	"github.com/tw-tunnel/tw/internal/carrier"
	"github.com/tw-tunnel/tw/internal/door"
	"github.com/tw-tunnel/tw/internal/keepalive"
	"github.com/tw-tunnel/tw/internal/link"
	"github.com/tw-tunnel/tw/internal/pipe"
	"github.com/tw-tunnel/tw/internal/secret"
	"github.com/tw-tunnel/tw/internal/store"
	"github.com/tw-tunnel/tw/internal/vless"
)

// maxParked bounds the connections that a relay can make this server hold without a session on them.
const maxParked = 256

// A parking holds, by ticket, the way to tell each parked connection whom it carries.
type parking struct {
	mu     sync.Mutex
	spaces map[link.Ticket]chan link.Order
}

// reserve returns nil if the ticket is known or there is no room.
func (p *parking) reserve(ticket link.Ticket) <-chan link.Order {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.spaces[ticket] != nil || len(p.spaces) >= maxParked {
		return nil
	}
	p.spaces[ticket] = make(chan link.Order, 1)
	return p.spaces[ticket]
}

// release frees a ticket's space, and returns it if it was taken.
func (p *parking) release(ticket link.Ticket) chan<- link.Order {
	p.mu.Lock()
	defer p.mu.Unlock()
	space := p.spaces[ticket]
	delete(p.spaces, ticket)
	return space
}

// takeOrders does what the relay asks on one link, which lasts as long as ctx.
func (u *uplink) takeOrders(ctx, life context.Context, requests <-chan *ssh.Request) {
	park := &parking{spaces: make(map[link.Ticket]chan link.Order)}
	for req := range requests {
		_ = req.Reply(req.Type == link.RequestLease && u.server.hasLease(ctx, req.Payload), nil)
		var order link.Order
		if json.Unmarshal(req.Payload, &order) != nil {
			continue
		}
		switch req.Type {
		case link.RequestChanged:
			u.stale.Ring()
		case link.RequestKeys:
			u.keysWanted.Ring()
		case link.RequestSession:
			if space := park.release(order.Ticket); space != nil {
				space <- order
			}
		case link.RequestTicket:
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
func (u *uplink) park(ctx context.Context, ticket link.Ticket, space <-chan link.Order) (*carrier.Conn, link.Order) {
	var order link.Order
	conn := u.dialData(ctx)
	if conn == nil {
		return nil, order
	}
	err := pipe.During(ctx, conn, func() error {
		if err := link.Park(conn, ticket); err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(ctx, keepalive.Patience)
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
	ctx, cancel := context.WithTimeout(ctx, keepalive.Patience)
	defer cancel()
	for wait := new(backoff.Backoff); ; {
		conn, err := vless.Dial(ctx, u.dialer, u.endpoint(), u.relay.UUID, link.Data)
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
		slices.ContainsFunc(open, func(l store.Lease) bool { return secret.Hash(l.ID) == hash && slices.Contains(l.Doors, door.HTTP) })
}
