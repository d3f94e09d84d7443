package client

import (
	"context"
	"errors"
	"net"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/route"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// A relayDialer opens routes to one server.
type relayDialer struct {
	carriers *carrier.Dialer
	uuid     cred.UUID
	token    string // During sign-on, this is shown to the relay in place of the UUID.
}

// dial returns the route on which the server answers first.
func (d relayDialer) dial(ctx context.Context, relays relayaddr.Known) (*route.Route, error) {
	opened, err := route.Dial(ctx, relays, d.open)
	if err != nil {
		return nil, withMovedHint(err)
	}
	return opened, nil
}

func (d relayDialer) open(ctx context.Context, relay relayaddr.Route) (net.Conn, error) {
	if d.token != "" {
		return vless.DialWithToken(ctx, d.carriers, relay.Endpoint, relay.Server, d.token)
	}
	return vless.Dial(ctx, d.carriers, relay.Endpoint, d.uuid, vless.SSH(relay.Server))
}

// carrierOf returns the carrier of a route that a relayDialer has opened.
func carrierOf(r *route.Route) *carrier.Conn { return r.Conn.(*carrier.Conn) }

// dialRelays returns a new route to the client's server.
func (c *Client) dialRelays(ctx context.Context) (*route.Route, error) {
	return c.dialer.dial(ctx, c.knownRelays())
}

// keepResuming finds the session's stream a new route whenever it needs one, until the stream or ctx ends.
func (c *Client) keepResuming(ctx context.Context, s *session) {
	err := s.keeper.Run(ctx, route.Hooks{
		Dial:    c.dialRelays,
		Waiting: c.setOffline,
		Resumed: func(r *route.Route) {
			if s.direct.Load() == nil {
				s.rerouted.Notify()
			}
			c.noteRoute(s, r)
		},
	})
	if errors.Is(err, vless.Refused) {
		_ = s.stream.CloseWithError(explain(err))
	}
}

// noteRoute records that the session has moved to a route through a relay.
func (c *Client) noteRoute(s *session, r *route.Route) {
	s.direct.Store(nil)
	s.updateKeepalive()
	c.setOnline(s)
	c.log.Info("session resumed", "relay", r.Relay.Address, "carrier", carrierOf(r).Kind)
}
