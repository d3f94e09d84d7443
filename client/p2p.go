package client

import (
	"context"
	"errors"
	"time"

	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/wire/p2p"
	"github.com/tw-tunnel/tw/internal/wire/resume"
)

// This file moves a session to a direct path. When that fails, route.go brings the session back, as from any route.

const (
	// The pause after an attempt doubles from the first of these to the second. A path that has lasted starts it afresh.
	firstP2PPause = time.Second
	maxP2PPause   = 2 * time.Minute
	p2pStableTime = 5 * time.Second
)

var (
	errP2PRefused = errors.New("no_p2p is set")
	errP2PTrying  = errors.New("a direct path is being tried")
	errRelayTrial = errors.New("a transfer is trying whether the relay is faster")
	errDirectLost = errors.New("the direct path was lost")
	errP2PWorse   = errors.New("the relay is the better path")
	errP2PFarther = errors.New("the relay is the nearer path")
	errLeaving    = errors.New("the client has left")
)

// startP2P seeks a direct path in the background until ctx ends, unless the user refuses one.
func (c *Client) startP2P(ctx context.Context, s *session) {
	if c.noP2P {
		s.setWhyRelayed(errP2PRefused)
		return
	}
	s.setWhyRelayed(errP2PTrying)
	c.tasks.Go(func() { c.seekDirectPath(ctx, s) })
}

func (s *session) setWhyRelayed(why error) { s.whyRelayed.Store(&why) }

// seekDirectPath keeps the session on a direct path whenever there is a good one, until ctx ends.
func (c *Client) seekDirectPath(ctx context.Context, s *session) {
	pause := firstP2PPause
	for {
		lasted, err := c.tryDirectPath(ctx, s)
		if ctx.Err() != nil {
			return
		}
		if last := s.whyRelayed.Swap(&err); lasted > 0 || (*last).Error() != err.Error() {
			c.log.Info("no direct path; the relay carries the session", logging.Problem(err)...)
		}
		if lasted > keepalive.Scale(p2pStableTime) {
			pause = firstP2PPause
		}
		if errors.Is(err, errP2PWorse) {
			pause = p2p.VerdictLifetime
			select {
			case <-s.rerouted: // The comparison has come after that change.
			default:
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(keepalive.Scale(pause)):
			pause = min(2*pause, maxP2PPause)
		case <-s.rerouted: // The network may be another.
			pause = firstP2PPause
		}
	}
}

// tryDirectPath makes one attempt, and uses its path for as long as that is good. It returns for how long there was one, and
// why there is none now.
func (c *Client) tryDirectPath(ctx context.Context, s *session) (time.Duration, error) {
	if err := s.awaitCarrier(ctx); err != nil {
		return 0, err
	}
	relay := s.keeper.Route().Relay.Address
	if err := p2p.CheckNoProxy(c.settings.Proxy, relay); err != nil {
		return 0, err
	}
	parked := c.startParking(ctx, s) // That takes as long as the attempt does.
	defer parked.stop()
	path, _, err := p2p.Dial(ctx, stuckRequester{session: s}, p2p.Relay{Address: relay, UUID: c.bundle.UUID})
	if err != nil {
		return 0, err
	}
	start := time.Now()
	err = c.useDirectPath(ctx, s, path, parked)
	if ctx.Err() != nil {
		<-s.stream.Done() // Its last bytes may take this path.
		err = errLeaving
	}
	path.Close(err)
	return time.Since(start), err
}

// awaitCarrier waits while the stream has no route that works.
func (s *session) awaitCarrier(ctx context.Context) error {
	for {
		if state, _ := s.stream.State(); state == resume.Carried {
			return nil
		}
		if !wait.Sleep(ctx, keepalive.Scale(100*time.Millisecond)) {
			return ctx.Err()
		}
	}
}

// A stuckRequester makes SSH requests that fail, rather than block for good, if the connection is stuck.
type stuckRequester struct{ session *session }

func (r stuckRequester) SendRequest(name string, wantReply bool, payload []byte) (bool, []byte, error) {
	var ok bool
	var reply []byte
	var err error
	if !r.session.unlessStuck(func() { ok, reply, err = r.session.SendRequest(name, wantReply, payload) }) {
		return false, nil, errLost
	}
	return ok, reply, err
}

// useDirectPath carries the session on the better path, until that is no longer the direct one. It always returns an error.
func (c *Client) useDirectPath(ctx context.Context, s *session, path *p2p.Path, parked *parking) error {
	relayRoundTrip, err := parked.await()
	if err != nil {
		return err
	}
	// These are few samples, and jitter or a transfer may have lengthened any. So the next attempt compares them again.
	roundTrips := p2p.RoundTrips{Direct: path.RoundTrip(), Relay: relayRoundTrip}
	if roundTrips.DirectIsFarther() {
		return errP2PFarther
	}
	if known := s.stream.RoundTrip(); known > 0 {
		roundTrips.Relay = min(roundTrips.Relay, known)
	}
	return c.followBetterPath(ctx, s, path, roundTrips)
}

// moveToDirect returns the stream's new carrier.
func (c *Client) moveToDirect(ctx context.Context, s *session, path *p2p.Path) (*p2p.Conn, error) {
	conn, err := path.Open(ctx)
	if err != nil {
		return nil, err
	}
	err = s.keeper.MoveOnto(ctx, conn, path.RoundTrip(), func() {
		s.direct.Store(conn)
		c.setOnline(s)
		c.log.Info("session moved to a direct path", "address", path.Peer(), "round_trip", path.RoundTrip())
	})
	return conn, err
}

// directPath returns the direct path that carries the session, or nil.
func (s *session) directPath() *p2p.Path {
	conn := s.direct.Load()
	if conn == nil {
		return nil
	}
	select {
	case <-conn.Closed():
		return nil
	default:
		return conn.Path()
	}
}
