package client

import (
	"context"
	"errors"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/stripe"
)

const (
	// spareForwards are kept open, so that a program's first bytes need not wait a round trip for a channel.
	spareForwards = 2

	// reasonDelay is how long the reason for a cut is waited for. A server cuts forwards first, and says why just after.
	reasonDelay = 250 * time.Millisecond
)

// startForward runs f in a goroutine that shutDown waits for. It reports false, without running f, if the client is
// stopping.
func (c *Client) startForward(f func()) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stopping {
		return false
	}
	c.forwards.Go(f)
	return true
}

// forward joins socket to a target, and closes it. It returns when the connection has ended, with an error unless
// that was in good order.
func (c *Client) forward(ctx context.Context, s *session, socket netio.Stream, m target.Mapping) error {
	stop := context.AfterFunc(ctx, socket.Abort)
	defer stop()
	s.addForwards(+1)
	defer s.addForwards(-1)

	result := make(chan error, 1)
	if !s.unlessStuck(func() { result <- c.carry(s, socket, m) }) {
		socket.Abort()
		return errCut
	}
	return <-result
}

// carry is the part of forward that uses the SSH connection.
func (c *Client) carry(s *session, socket netio.Stream, m target.Mapping) error {
	f, err := c.openForward(s, m.Target)
	if err != nil {
		socket.Abort()
		return err
	}
	var meter netio.Meter
	netio.Forward(socket, f, &meter.Up, &meter.Down)
	c.log.Debug("forward closed",
		"local", m.Local, "target", m.Target, "bytes_up", meter.Up.Load(), "bytes_down", meter.Down.Load())
	if err := f.Err(); err != nil {
		return forwardError(err)
	}
	return nil
}

// openForward starts a forward to a target, on a spare channel if there is one. The caller must close it.
func (c *Client) openForward(s *session, to target.Target) (*stripe.Forward, error) {
	select {
	case f := <-s.spares:
		defer s.start(&c.tasks, s.addSpare)
		return requestTarget(f, to)
	default:
		return s.newForward(to)
	}
}

// newForward starts a forward to a target on a new channel, which takes a round trip. The caller must close it.
func (s *session) newForward(to target.Target) (*stripe.Forward, error) {
	f, err := s.stripes.Open()
	if err != nil {
		return nil, err
	}
	return requestTarget(f, to)
}

// requestTarget sends the target, and returns f. If it fails, it closes f. The server's refusal arrives at a read.
func requestTarget(f *stripe.Forward, to target.Target) (*stripe.Forward, error) {
	if err := f.SendTarget(to); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// addSpare opens one spare forward. If that fails, the next connection opens its own.
func (s *session) addSpare() {
	f, err := s.stripes.Open()
	if err != nil {
		return
	}
	s.spares <- f
}

// explainCut returns the error for a forward that has failed with err, marked with the exported error that describes
// it. It may wait a moment to learn whether the whole session has ended, unless ctx ends first.
func (s *session) explainCut(ctx context.Context, err error, to target.Target) error {
	if _, refused := errors.AsType[refusalError](err); refused {
		return err
	}
	select {
	case <-s.ended:
	case <-time.After(reasonDelay):
	case <-ctx.Done():
	}
	select {
	case <-s.ended:
		return s.explainEnd(err)
	default:
	}
	if s.grantOf(to) == grantWithdrawn {
		return mark(err, ErrNotGranted)
	}
	return err
}

// explainEnd returns the error for a forward that has failed with err because the session has ended.
func (s *session) explainEnd(err error) error {
	if isFinal(s.endErr) {
		return classify(s.endErr)
	}
	return mark(err, ErrOffline)
}
