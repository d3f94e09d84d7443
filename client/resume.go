package client

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/wire/resume"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// keepResuming finds the session's stream a new route whenever it needs one, until the stream or ctx ends.
func (c *Client) keepResuming(ctx context.Context, s *session) {
	var backoff wait.Backoff
	var lastErr error
	for ctx.Err() == nil {
		state, why := s.settledState()
		switch state {
		case resume.Ended:
			return
		case resume.Carried:
			select {
			case <-s.stream.Trouble:
			case <-ctx.Done():
			}
			continue
		case resume.Waiting:
			c.setOffline(cmp.Or(lastErr, why))
		case resume.Suspect:
			// The old route stays in use while a new one is sought.
		}

		wasStable := lastErr == nil && time.Since(s.route.Load().opened) > stableAfter
		if wasStable {
			backoff = wait.Backoff{}
		} else if !backoff.Wait(ctx) {
			return
		}
		lastErr = c.resume(ctx, s)
		if errors.Is(lastErr, vless.Refused) {
			_ = s.stream.CloseWithError(explain(lastErr))
		}
	}
}

// settledState returns the stream's state, once any move that is under way has ended.
func (s *session) settledState() (resume.State, error) {
	s.moveMu.Lock()
	defer s.moveMu.Unlock()
	return s.stream.State()
}

// resume moves the stream to a new route, unless the old one has recovered meanwhile.
func (c *Client) resume(ctx context.Context, s *session) error {
	route, err := c.dialer.dial(ctx, c.knownRelays())
	s.moveMu.Lock()
	defer s.moveMu.Unlock()
	if state, _ := s.stream.State(); state == resume.Carried || state == resume.Ended {
		if route != nil {
			route.Close()
		}
		return nil
	}
	if err != nil {
		return err
	}
	wasRelayed := s.direct.Load() == nil
	if err := c.moveToRoute(ctx, s, route); err != nil {
		return err
	}
	if wasRelayed {
		s.rerouted.Notify()
	}
	return nil
}

// moveToRoute makes route the stream's carrier. If it fails, it closes the route. The caller holds s.moveMu.
func (c *Client) moveToRoute(ctx context.Context, s *session, route *route) error {
	if err := ctx.Err(); err != nil {
		route.Close()
		return err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, answerTimeout(route.opening), tunnel.ErrSlow)
	defer cancel()
	if err := netio.RunHandshake(ctx, route, func() error { return s.stream.Resume(route) }); err != nil {
		return err
	}
	s.route.Store(route)
	s.direct.Store(nil)
	s.updateKeepalive()
	c.setOnline(s)
	c.log.Info("session resumed", "relay", route.relay.Address, "carrier", route.Kind)
	return nil
}
