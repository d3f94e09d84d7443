package client

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/state/filewatch"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/route"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// rosterCatchUp is how long a server needs to tell a relay that has come back of the users made meanwhile.
const rosterCatchUp = 5 * time.Second

// stayConnected runs one session after another, until ctx ends or an error is final.
func (c *Client) stayConnected(ctx context.Context) error {
	// A port that is taken may be one that the server no longer grants, so the server is asked once before giving up.
	portErr := c.setPorts(ctx, nil, c.bundle.Ports)
	var backoff wait.Backoff
	var retryRefusalsUntil time.Time
	for {
		s, rights, err := c.logIn(ctx, &c.tasks)
		refused := isFinal(err)
		if err == nil {
			portErr = nil
			start := time.Now()
			err = c.serve(ctx, s, rights)
			if time.Since(start) > route.StableAfter {
				backoff = wait.Backoff{}
			}
		} else if portErr != nil && !refused {
			return portErr
		}

		if !refused { // This is an outage, after which a refusal is not believed at once.
			retryRefusalsUntil = time.Now().Add(c.refusalGrace())
		} else if time.Now().Before(retryRefusalsUntil) && c.mayBeTemporary(err) {
			err = notFinal(err)
		}
		if isFinal(err) || ctx.Err() != nil {
			return err
		}
		c.setOffline(err)
		if !backoff.Wait(ctx) {
			return nil
		}
	}
}

// mayBeTemporary reports whether err is one of two refusals that are retried for a moment after an outage: an editor
// may be saving the server's key file, and the relay may not have heard of a new user yet.
func (c *Client) mayBeTemporary(err error) bool {
	if errors.Is(err, tunnel.UnknownKey) {
		return true
	}
	return errors.Is(err, errRefused) && !c.hasConnected()
}

// refusalGrace returns how long after an outage such a refusal is retried.
func (c *Client) refusalGrace() time.Duration {
	if c.hasConnected() {
		return filewatch.Debounce
	}
	return rosterCatchUp
}

// hasConnected reports whether the client has ever been logged in with its ports open.
func (c *Client) hasConnected() bool { return c.reported.Load() != nil }

// serve makes s the client's session until it is over, and returns why it is.
func (c *Client) serve(ctx context.Context, s *session, rights tunnel.Event) error {
	stop := context.AfterFunc(ctx, func() {
		c.stopAccepting() // The end of the session is then no outage.
		s.Close()
	})
	c.tasks.Go(func() {
		<-s.stream.Done()
		stop()
	})
	s.stream.Hold(c.settings.ResumeFor.Value())
	s.updateKeepalive()

	err := c.followRights(ctx, s, rights)

	_, _ = s.keeper.State() // This waits for a move that is under way, which would set the session online again.
	c.setOffline(err)
	s.endErr = err
	close(s.ended)
	s.stream.Hold(0)
	if !errors.Is(err, tunnel.Shutdown) { // A stopping server lets the open forwards finish.
		s.Close()
	}
	return err
}

// followRights applies the first access event and each later one, and meanwhile resumes the session whenever its
// path breaks. It always returns an error.
func (c *Client) followRights(ctx context.Context, s *session, rights tunnel.Event) error {
	if err := c.applyRights(ctx, s, rights); err != nil {
		return err
	}
	c.setOnline(s)

	var resuming sync.WaitGroup
	defer resuming.Wait()
	resumeCtx, stopResuming := context.WithCancel(ctx)
	defer stopResuming()
	resuming.Go(func() { c.keepResuming(resumeCtx, s) })
	if rights.P2P {
		c.startP2P(resumeCtx, s)
	}

	if c.hasConnected() {
		c.log.Info("connected again", "relay", s.keeper.Route().Relay.Address)
	}
	c.reportConnection(s, rights)
	for {
		rights, err := s.nextRights()
		if err != nil {
			return err
		}
		if err := c.applyRights(ctx, s, rights); err != nil {
			return err
		}
		c.reportConnection(s, rights)
	}
}

// applyRights takes over the relays and the ports of an access event. A port that cannot be opened is an error only
// on the first connection; after that, the other ports go on working.
func (c *Client) applyRights(ctx context.Context, s *session, rights tunnel.Event) error {
	c.learnRelays(relayaddr.List{Serial: rights.RelaySerial, Routes: rights.Relays})
	s.setGranted(rights.Ports)
	err := c.setPorts(ctx, s, rights.Ports)
	if err != nil && !c.hasConnected() {
		return final(err)
	}
	c.mu.Lock()
	c.portProblem = err
	c.expires = rights.Expires
	c.besideServer = rights.Loopback == netio.LoopbackID()
	c.mu.Unlock()
	if err != nil {
		c.log.Error("port not opened", "problem", err)
	}
	return nil
}

// reportConnection calls cfg.Connected, unless the ports and the expiry are as it was last told.
func (c *Client) reportConnection(s *session, rights tunnel.Event) {
	r := s.keeper.Route()
	now := Connection{
		User:    c.bundle.User,
		Server:  r.Relay.Server,
		Relay:   r.Relay.Address,
		Carrier: string(carrierOf(r).Kind),
		Ports:   []Port{},
		Expires: rights.Expires,
	}
	c.mu.Lock()
	for _, m := range c.openPorts() {
		now.Ports = append(now.Ports, portOf(m))
	}
	c.mu.Unlock()

	if last := c.reported.Load(); last != nil && slices.Equal(now.Ports, last.Ports) && now.Expires.Equal(last.Expires) {
		return
	}
	c.reported.Store(&now)
	if c.cfg.Connected != nil {
		c.cfg.Connected(now)
	}
}

// setOnline makes s the session that new forwards use.
func (c *Client) setOnline(s *session) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.session == nil {
		close(c.online)
	}
	c.session = s
	c.problem = nil
	logging.Resolved(c.log)
}

// setOffline makes new forwards wait for a session, and records why they must.
func (c *Client) setOffline(problem error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.session != nil {
		c.online = make(chan struct{})
	}
	if problem != nil && !c.stopping && !isFinal(problem) {
		logRetry(c.log, problem)
	}
	c.session = nil
	c.problem = problem
}

// logRetry logs why an attempt has failed. The log counts a problem that repeats.
func logRetry(log *slog.Logger, problem error) {
	log.Warn("not connected; trying again", logging.Problem(problem)...)
}

// awaitSession waits while the client connects. If ctx ends or the timeout passes first, it returns why there is no
// session.
func (c *Client) awaitSession(ctx context.Context, timeout time.Duration) (*session, error) {
	s, online := c.currentSession()
	if s != nil {
		return s, nil
	}
	expired := time.After(timeout)
	for s == nil {
		select {
		case <-online:
			s, online = c.currentSession()
		case <-expired:
			return nil, c.whyOffline()
		case <-ctx.Done():
			return nil, c.whyOffline()
		}
	}
	return s, nil
}

// currentSession returns the session, or else nil and a channel that is closed when there is one.
func (c *Client) currentSession() (s *session, online <-chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.session, c.online
}

// whyOffline never returns nil, even if a session has begun this instant.
func (c *Client) whyOffline() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.problem == nil {
		return errCut
	}
	return c.problem
}
