package client

import (
	"cmp"
	"context"
	"errors"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/stripe"
)

// spareForwards are kept open, so that a program's first bytes need not wait a round trip for a channel.
const spareForwards = 2

// awaitSession holds a program's connection while the client reconnects. It returns nil if that takes too long.
func (c *Client) awaitSession(ctx context.Context) *session {
	var timeout <-chan time.Time
	for {
		c.mu.Lock()
		s, online := c.session, c.online
		c.mu.Unlock()
		if s != nil {
			return s
		}
		if timeout == nil {
			timeout = time.After(keepalive.Handshake)
		}
		select {
		case <-online:
		case <-timeout:
			return nil
		case <-ctx.Done():
			return nil
		}
	}
}

// errCut is the failure of a forward that was open.
var errCut = errors.New("the connection was cut")

// forward returns when the connection has ended, with an error unless that was in good order.
func (c *Client) forward(ctx context.Context, socket netio.Stream, m target.Mapping) error {
	defer context.AfterFunc(ctx, socket.Abort)()
	s := c.awaitSession(ctx)
	if s == nil {
		socket.Abort()
		c.mu.Lock()
		defer c.mu.Unlock()
		return cmp.Or(c.problem, errCut)
	}
	s.count(+1)
	defer s.count(-1)
	f, err := c.ask(s, m.Target)
	if err != nil {
		socket.Abort()
		return err
	}
	var meter netio.Meter
	netio.Forward(socket, f, &meter.Up, &meter.Down)
	c.log.Debug("forward closed", "local", m.Local, "target", m.Target, "bytes_up", meter.Up.Load(), "bytes_down", meter.Down.Load())
	if refusal, ok := errors.AsType[*ssh.OpenChannelError](f.Err()); ok {
		return refused{refusal}
	} else if f.Err() != nil {
		return errCut
	}
	return nil
}

// refused is the server's refusal of a forward, in its own words.
type refused struct{ *ssh.OpenChannelError }

func (r refused) Error() string { return display.Clip(r.Message, 300) }

// ask starts a forward to target, on a spare channel if there is one.
func (c *Client) ask(s *session, target target.Target) (f *stripe.Forward, err error) {
	select {
	case f = <-s.spare:
		defer c.tasks.Go(s.restock)
	default:
		if f, err = s.stripes.Open(); err != nil {
			return nil, err
		}
	}
	if err := f.Ask(target); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// reportFailure logs why a forward never opened. A cut has its own message, from the session.
func (c *Client) reportFailure(m target.Mapping, err error) {
	message := "forward failed"
	if r, ok := errors.AsType[refused](err); ok && r.Reason != ssh.ConnectionFailed {
		message = "forward denied"
	}
	if err != nil && !errors.Is(err, errCut) {
		c.log.Warn(message, "local", m.Local, "target", m.Target, "reason", err)
	}
}

// restock adds one spare forward, for one that was taken.
func (s *session) restock() {
	if f, err := s.stripes.Open(); err == nil {
		s.spare <- f
	}
}

func (s *session) acceptLanes() {
	for offer := range s.Channels {
		if offer.ChannelType() == stripe.LaneChannel {
			s.stripes.AcceptLane(offer)
		} else {
			_ = offer.Reject(ssh.Prohibited, "")
		}
	}
}

// count changes the number of open forwards. The path is watched closely while a program would notice a pause, and
// on XHTTP, since what needs that carrier may also cut a quiet response.
func (s *session) count(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forwards += n
	s.stream.Brisk(s.forwards > 0 || s.way.Load().Kind == carrier.XHTTP)
}
