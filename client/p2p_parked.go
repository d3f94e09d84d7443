package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/wire/p2p"
	"github.com/tw-tunnel/tw/internal/wire/route"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

const relayDownWarning = "the relay cannot be reached, and the direct path will not outlast the server's resume_for"

// A parking keeps a connection through a relay, which only shows the server that layer 1 admits the user.
type parking struct {
	cancel context.CancelFunc
	done   chan struct{}

	opened    chan struct{} // It is closed once the first attempt has set the fields below.
	roundTrip time.Duration
	err       error
}

// startParking parks a connection in the background, and replaces it whenever it fails. The caller must call stop.
func (c *Client) startParking(ctx context.Context, s *session) *parking {
	ctx, cancel := context.WithCancel(ctx)
	p := &parking{cancel: cancel, done: make(chan struct{}), opened: make(chan struct{})}
	go func() {
		defer close(p.done)
		var first *route.Route
		first, p.roundTrip, p.err = c.park(ctx, s)
		close(p.opened)
		if p.err == nil {
			c.keepParked(ctx, s, first)
		}
	}()
	return p
}

// await returns the round trip through the relay, once the first connection is parked.
func (p *parking) await() (time.Duration, error) {
	<-p.opened
	if p.err != nil {
		return 0, fmt.Errorf("keep a connection through the relay: %w", p.err)
	}
	return p.roundTrip, nil
}

func (p *parking) stop() {
	p.cancel()
	<-p.done
}

// park opens one such connection, and returns its round trip too.
func (c *Client) park(ctx context.Context, s *session) (*route.Route, time.Duration, error) {
	r, err := c.dialRelays(ctx)
	if errors.Is(err, vless.Refused) {
		_ = s.stream.CloseWithError(explain(err))
	}
	if err != nil {
		return nil, 0, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, keepalive.Timeout, tunnel.ErrSlow)
	defer cancel()
	start := time.Now()
	if err := netio.RunHandshake(ctx, r.Conn, func() error { return s.stream.Park(r.Conn) }); err != nil {
		return nil, 0, err
	}
	return r, time.Since(start), nil
}

// keepParked answers the server on parked, and replaces it whenever it fails, until ctx ends.
func (c *Client) keepParked(ctx context.Context, s *session, parked *route.Route) {
	defer s.relayIsDown.Store(false)
	var backoff wait.Backoff
	for {
		if parked != nil {
			p2p.KeepParked(ctx, parked.Conn)
			if time.Since(parked.Opened) > route.StableAfter {
				backoff = wait.Backoff{}
			}
		}
		if !backoff.Wait(ctx) {
			return
		}
		var err error
		parked, _, err = c.park(ctx, s)
		isDown := err != nil && ctx.Err() == nil && !errors.Is(err, vless.Refused)
		s.relayIsDown.Store(isDown)
		if isDown {
			c.log.Warn(relayDownWarning, logging.Problem(err)...)
		}
	}
}
