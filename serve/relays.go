package serve

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/netio/proxy"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

func (s *Server) currentUplinks() []*uplink {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.uplinks
}

func (s *Server) uplinkTo(id int64) *uplink {
	uplinks := s.currentUplinks()
	if i := slices.IndexFunc(uplinks, func(u *uplink) bool { return u.relay.ID == id }); i >= 0 {
		return uplinks[i]
	}
	return nil
}

// relink starts an uplink for each relay in tw.db that has none, and stops those whose relay is gone from it.
func (s *Server) relink(life context.Context) error {
	s.relinking.Lock()
	defer s.relinking.Unlock()
	relays, err := s.access.Relays(life)
	if err != nil {
		return err
	}
	var kept []*uplink
	for _, r := range relays {
		u := s.uplinkTo(r.ID)
		if u == nil {
			u = s.startUplink(life, r)
		}
		kept = append(kept, u)
	}
	for _, u := range s.currentUplinks() {
		if !slices.Contains(kept, u) {
			u.stop()
		}
	}
	s.mu.Lock()
	s.uplinks = kept
	s.mu.Unlock()
	s.announceRelays()
	return nil
}

func (s *Server) startUplink(life context.Context, r serverdb.Relay) *uplink {
	ctx, stop := context.WithCancel(life)
	u := &uplink{
		server: s, relay: r, log: s.relayLog.With("relay", r.Name()), stop: stop, stale: wait.NewNotifier(), keysWanted: wait.NewNotifier(), settled: make(chan struct{}),
		dialer: &carrier.Dialer{Kind: s.settings.Carrier, Trust: s.trust, Proxy: s.settings.Proxy},
		joined: r.Joined, usable: r.Joined, problem: errors.New("not linked yet"),
	}
	if r.BuiltIn {
		u.dialer.Proxy = proxy.Direct
	}
	s.tasks.Go(func() { u.run(ctx, life) })
	return u
}

// ways returns the relays that clients should try.
func (s *Server) ways() (ways []relayaddr.Route) {
	for _, u := range s.currentUplinks() {
		u.mu.Lock()
		if u.usable {
			ways = append(ways, relayaddr.Route{Endpoint: u.relay.Endpoint, Server: u.relay.Server})
		}
		u.mu.Unlock()
	}
	return ways
}

func (s *Server) announceRelays() {
	ways := s.ways()
	for _, sess := range s.liveSessions() {
		sess.announce(func(rights *tunnel.Event) { rights.Relays = ways })
	}
}

// join links to a relay that a command has just recorded, and waits a while to say how that went.
func (s *Server) join(ctx, life context.Context, id int64) (ipc.Link, error) {
	if err := s.relink(life); err != nil {
		return ipc.Link{}, err
	}
	u := s.uplinkTo(id)
	if u == nil {
		return ipc.Link{}, errors.New("the relay has turned the code down")
	}
	select {
	case <-u.settled:
	case <-time.After(relayPatience):
	case <-ctx.Done():
	}
	l, _ := u.status()
	if s.uplinkTo(id) == nil {
		return l, errors.New(l.Problem)
	}
	return l, nil
}

// leave moves the clients off a relay whose record a command has just dropped, and reports whether the relay has
// confirmed that it has dropped this server in turn.
func (s *Server) leave(life context.Context, id int64) (confirmed bool, _ error) {
	if u := s.uplinkTo(id); u != nil {
		u.mu.Lock()
		conn := u.conn
		u.usable = false
		u.mu.Unlock()
		s.announceRelays()
		wait.Sleep(life, farewell) // for that news to arrive, by this relay too
		if conn != nil {
			defer time.AfterFunc(relayPatience, func() { conn.Close() }).Stop()
			done, _, err := conn.SendRequest(relaylink.RequestLeave, true, nil)
			confirmed = done || err != nil && u.isForgotten(life) // forgetting closes the link, which may outrun the answer
		}
		for _, sess := range s.liveSessions() {
			if sess.arrival().uplink == u {
				sess.dropCarrier()
			}
		}
	}
	return confirmed, s.relink(life)
}

// isForgotten reports whether the relay refuses this server's UUID.
func (u *uplink) isForgotten(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, relayPatience)
	defer cancel()
	conn, err := vless.Dial(ctx, u.dialer, u.endpoint(), u.relay.UUID, relaylink.DataTarget)
	if err == nil {
		conn.Close()
	}
	return errors.Is(err, vless.Refused)
}

// dropCarrier makes a tw client resume elsewhere, and ends any other's session.
func (sess *session) dropCarrier() {
	if sess.stream != nil {
		sess.stream.Drop(errors.New("the server has left the relay"))
	} else {
		sess.wire.Close()
	}
}
