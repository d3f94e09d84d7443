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

// keepCarried finds the session's stream a new carrier whenever it needs one, until the stream or ctx ends.
func (c *Client) keepCarried(ctx context.Context, s *session) {
	var backoff wait.Backoff
	var problem error
	for ctx.Err() == nil {
		state, why := s.stream.State()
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
			c.setSession(nil, cmp.Or(problem, why))
		case resume.Suspect: // the old carrier stays in use while a new one is sought
		}
		if time.Since(s.way.Load().at) > time.Second && problem == nil {
			backoff = wait.Backoff{}
		} else if !backoff.Wait(ctx) {
			return
		}
		if problem = c.move(ctx, s); errors.Is(problem, vless.Refused) {
			_ = s.stream.Abandon(explain(problem))
		}
	}
}

// move puts the stream on a new carrier, unless the old one has come back to life meanwhile.
func (c *Client) move(ctx context.Context, s *session) error {
	w, err := c.dial(ctx)
	if state, _ := s.stream.State(); state == resume.Carried || state == resume.Ended {
		if err == nil {
			w.Close()
		}
		return nil
	}
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, grace+4*w.took, tunnel.ErrSlow)
	defer cancel()
	if err := netio.During(ctx, w, func() error { return s.stream.Resume(w) }); err != nil {
		return err
	}
	s.way.Store(&w)
	s.count(0)
	c.setSession(s, nil)
	c.log.Info("session resumed", "relay", w.relay.Address, "carrier", w.Kind)
	return nil
}
