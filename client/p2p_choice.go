package client

import (
	"context"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/wire/p2p"
	"github.com/tw-tunnel/tw/internal/wire/resume"
	"github.com/tw-tunnel/tw/internal/wire/route"
)

// This file carries out the comparison of the two paths whose rules are in package p2p.

// retrialPause is how long the relay is left alone after a trial that has decided nothing.
const retrialPause = time.Minute

// followBetterPath moves the session to path, and now and then lets a transfer try the relay. It returns once the path is
// lost, or the relay has proved faster.
func (c *Client) followBetterPath(ctx context.Context, s *session, path *p2p.Path, roundTrips p2p.RoundTrips) error {
	var nextTrial time.Time
	for {
		conn, err := c.moveToDirect(ctx, s, path)
		if err != nil {
			return lostError(path)
		}
		directRate, ok := c.carryUntilTrial(ctx, s, conn, roundTrips, nextTrial)
		if !ok {
			return lostError(path)
		}
		verdict, relayRate := s.runTrial(ctx, directRate)
		switch verdict {
		case p2p.RelayWins:
			return fmt.Errorf("%w: it carries %s/s, against %s/s", errP2PWorse,
				humanize.Bytes(uint64(relayRate)), humanize.Bytes(uint64(directRate)))
		case p2p.DirectWins:
			nextTrial = time.Now().Add(keepalive.Scale(p2p.VerdictLifetime))
		case p2p.GivenUp, p2p.Undecided:
			nextTrial = time.Now().Add(keepalive.Scale(retrialPause))
		}
	}
}

// lostError says why the session has left path, as far as that is known.
func lostError(path *p2p.Path) error {
	if err := path.Err(); err != nil {
		return fmt.Errorf("%w: %w", errDirectLost, err)
	}
	return errDirectLost
}

// carryUntilTrial waits until the relay deserves a trial, moves the session there, and returns the rate that conn had. It reports
// false if the session has lost conn first, or ctx has ended.
func (c *Client) carryUntilTrial(
	ctx context.Context, s *session, conn *p2p.Conn, roundTrips p2p.RoundTrips, notBefore time.Time,
) (float64, bool) {
	watch := p2p.Watch{RoundTrips: roundTrips}
	for {
		sample, ok := s.takeSample(ctx, conn.Closed())
		if !ok {
			return 0, false
		}
		if !watch.Add(sample, conn.Path().Queue()) || time.Now().Before(notBefore) {
			continue
		}
		r, err := c.dialRelays(ctx)
		if err != nil {
			notBefore = time.Now().Add(keepalive.Scale(retrialPause))
			continue
		}
		s.setWhyRelayed(errRelayTrial)
		c.log.Info("trying whether the relay is the faster path")
		err = s.keeper.MoveTo(ctx, r, func(r *route.Route) { c.noteRoute(s, r) })
		return watch.Rate(), err == nil
	}
}

// runTrial measures the session, which is on the relay, until there is a verdict, the relay fails or ctx ends. It returns the
// last rate too.
func (s *session) runTrial(ctx context.Context, directRate float64) (p2p.Verdict, float64) {
	trial := p2p.Trial{DirectRate: directRate}
	for {
		sample, ok := s.takeSample(ctx, nil)
		if state, _ := s.stream.State(); !ok || state != resume.Carried {
			return p2p.Undecided, 0
		}
		if verdict := trial.Add(sample); verdict != p2p.Undecided {
			return verdict, sample.Rate
		}
	}
}

// takeSample measures the stream for a while. It reports false if ctx ends or stop is closed first.
func (s *session) takeSample(ctx context.Context, stop <-chan struct{}) (p2p.Sample, bool) {
	start := time.Now()
	before := s.stream.Load()
	select {
	case <-ctx.Done():
		return p2p.Sample{}, false
	case <-stop:
		return p2p.Sample{}, false
	case <-time.After(p2p.SampleTime):
	}
	after := s.stream.Load()
	rate := float64(after.Bytes-before.Bytes) / time.Since(start).Seconds()
	return p2p.Sample{Rate: rate, Full: rate > 0 && after.Waits > before.Waits}, true
}
