package relay

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

const (
	// spareConns are kept parked for each server, so that a user does not wait for its handshake.
	spareConns = 2

	// maxTickets bounds the connections that a server is asked to open at one time.
	maxTickets = 64
)

// A stock is a server's supply of data connections. It aims at spareConns more than there are users waiting.
type stock struct {
	offers  chan *parked
	restock wait.Notifier

	mu      sync.Mutex
	tickets map[relaylink.Ticket]time.Time // issued and not yet shown, with when they lapse
	parked  int
	waiting int
}

// A parked connection waits for a user. Whoever takes it from the offers closes released when done with it.
type parked struct {
	net.Conn
	ticket   relaylink.Ticket
	released chan struct{}
}

func newStock() stock {
	return stock{offers: make(chan *parked), restock: wait.NewNotifier(), tickets: make(map[relaylink.Ticket]time.Time)}
}

// adjust changes the counts, and returns how many connections there are beyond the aim.
func (s *stock) adjust(parked, waiting int) (surplus int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.parked += parked
	s.waiting += waiting
	s.restock.Notify()
	return s.parked - s.waiting - spareConns
}

// issue returns the tickets that the supply lacks.
func (s *stock) issue() (fresh []relaylink.Ticket) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	for ticket, lapses := range s.tickets {
		if now.After(lapses) {
			delete(s.tickets, ticket)
		}
	}
	for len(s.tickets) < min(spareConns+s.waiting-s.parked, maxTickets) {
		ticket := relaylink.NewTicket()
		s.tickets[ticket], fresh = now.Add(keepalive.Timeout), append(fresh, ticket)
	}
	return fresh
}

// redeem uses a ticket up, and counts its connection as parked.
func (s *stock) redeem(ticket relaylink.Ticket) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, ok := s.tickets[ticket]; !ok {
		return false
	}
	delete(s.tickets, ticket)
	s.parked++
	s.restock.Notify()
	return true
}

// sendOrders keeps the server supplied with tickets, and informed of changes, until the link ends.
func (l *serverLink) sendOrders() {
	lapse := time.NewTicker(time.Second)
	defer lapse.Stop()
	for {
		for _, ticket := range l.issue() {
			if l.send(relaylink.RequestTicket, relaylink.Assignment{Ticket: ticket}) != nil {
				return
			}
		}
		select {
		case <-l.done:
			return
		case <-l.restock:
		case <-lapse.C:
		case <-l.changed:
			if l.send(relaylink.RequestChanged, relaylink.Assignment{}) != nil {
				return
			}
		}
	}
}

// park offers a server's data connection to its users, and returns when nobody needs it any more.
func (r *Relay) park(ctx context.Context, s stream) {
	s.SetDeadline(time.Now().Add(keepalive.Timeout))
	if vless.Grant(s) != nil {
		return
	}
	ticket, err := relaylink.ReadTicket(s)
	l := r.linkOf(s.pass.Server)
	if err != nil || l == nil {
		return
	}
	if !l.redeem(ticket) {
		r.log.Warn("connection refused", "address", s.from, "reason", "unknown ticket", "server", s.pass.Server)
		return
	}
	s.SetDeadline(time.Time{})
	s.seat.leave()

	p := &parked{s, ticket, make(chan struct{})}
	ping := time.NewTicker(keepalive.Frequent)
	defer ping.Stop()
	for {
		select {
		case l.offers <- p:
			ping.Stop()
			<-p.released
			return
		case <-ping.C:
			if l.adjust(0, 0) <= 0 && relaylink.Ping(s) == nil {
				continue
			}
		case <-l.done:
		case <-ctx.Done():
		}
		l.adjust(-1, 0)
		return
	}
}

// take waits for a parked connection. It returns nil if the server sends none.
func (l *serverLink) take(ctx context.Context) *parked {
	l.adjust(0, +1)
	select {
	case p := <-l.offers:
		l.adjust(-1, -1)
		return p
	case <-time.After(keepalive.Timeout):
	case <-l.done:
	case <-ctx.Done():
	}
	l.adjust(0, -1)
	return nil
}

// pair joins a user's stream to a connection of that user's server, and copies between them.
func (r *Relay) pair(ctx context.Context, user stream) {
	l := r.linkOf(user.pass.Server)
	if l == nil {
		r.log.Debug("server offline", "server", user.pass.Server, "user", user.pass.Name, "address", user.from)
		vless.Refuse(user, vless.Offline)
		return
	}
	// The grant does not wait for the server, so that a client can tell a slow server from a carrier that is stuck.
	if vless.Grant(user) != nil {
		return
	}
	r.carry(ctx, l, relaylink.Assignment{UUID: user.pass.UUID, User: user.pass.Name, From: user.from}, func(server net.Conn) { netio.Splice(user, server) })
}

// carry gets a connection of the server's, tells the server whom it is for, and hands it to use.
func (r *Relay) carry(ctx context.Context, l *serverLink, order relaylink.Assignment, use func(server net.Conn)) {
	log := r.log.With("server", l.server, "user", order.User, "address", order.From)
	if order.Door != "" {
		log = log.With("door", order.Door)
	}
	p := l.take(ctx)
	if p == nil {
		log.Debug("the server sent no connection")
		return
	}
	defer close(p.released)
	if !r.beginSession() {
		return
	}
	defer r.endSession()
	if order.Ticket = p.ticket; l.send(relaylink.RequestSession, order) != nil || relaylink.Start(p) != nil {
		return
	}
	start := time.Now()
	log.Info("session paired")
	use(p)
	log.Info("session ended", "duration", time.Since(start).Round(time.Millisecond))
}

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
