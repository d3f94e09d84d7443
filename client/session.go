package client

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/backoff"
	"github.com/tw-tunnel/tw/internal/carrier"
	"github.com/tw-tunnel/tw/internal/hint"
	"github.com/tw-tunnel/tw/internal/keepalive"
	"github.com/tw-tunnel/tw/internal/keypair"
	"github.com/tw-tunnel/tw/internal/ports"
	"github.com/tw-tunnel/tw/internal/textfile"
	"github.com/tw-tunnel/tw/internal/tunnel"
	"github.com/tw-tunnel/tw/internal/vless"
)

// A session is one login.
type session struct {
	*tunnel.Login
	relay  tunnel.Relay
	events *bufio.Scanner
}

// A final error is one after which trying again cannot help.
type final struct{ error }

func (f final) Unwrap() error { return f.error }

var errRefused = hint.New("the relay refuses this bundle: its access was revoked or suspended, or has not reached the relay yet",
	askOperator)

const askOperator = "ask the server's operator, who can see why with: tw list users"

// catchUp is how long a server needs to tell a relay that has come back of the users made meanwhile.
const catchUp = 5 * time.Second

// stayConnected runs one session after another, until ctx ends or an error is final. Two refusals are doubted for
// a moment after an outage: the relay may not have heard of a new user yet, and an editor may be saving the key file.
func (c *Client) stayConnected(ctx context.Context) error {
	// A port that is taken may be one that the server no longer grants, so the server is asked once before giving up.
	portErr := c.setPorts(ctx, c.bundle.Ports)
	var wait backoff.Backoff
	var believeFrom time.Time // a refusal before then may be a passing one
	for {
		s, rights, err := c.logIn(ctx, c.bundle.Relays)
		switch {
		case err == nil:
			start := time.Now()
			portErr, err = nil, c.serve(ctx, s, rights)
			if believeFrom = time.Now().Add(textfile.Settle); time.Since(start) > time.Second {
				wait = backoff.Backoff{}
			}
		case portErr != nil && !isFinal(err):
			return portErr
		case !isFinal(err) && c.told == nil:
			believeFrom = time.Now().Add(catchUp)
		case !isFinal(err):
			believeFrom = time.Now().Add(textfile.Settle)
		case time.Now().Before(believeFrom) && (errors.Is(err, tunnel.UnknownKey) || c.told == nil && errors.Is(err, errRefused)):
			err = errors.Unwrap(err)
		}
		if isFinal(err) || ctx.Err() != nil {
			return err
		}
		c.setProblem(err)
		if !wait.Wait(ctx) {
			return nil
		}
	}
}

func isFinal(err error) bool {
	_, ok := errors.AsType[final](err)
	return ok
}

// logIn tries each relay in turn. An error is final only if it is at every relay, or comes from the server.
func (c *Client) logIn(ctx context.Context, relays []tunnel.Relay) (s *session, rights tunnel.Event, err error) {
	var passing error
	for _, relay := range relays {
		if s, rights, err = c.logInAt(ctx, relay); err == nil {
			return s, rights, nil
		}
		if reason, ok := errors.AsType[tunnel.Reason](err); ok && reason.Final() {
			return nil, rights, err
		}
		if !isFinal(err) && passing == nil {
			passing = err
		}
	}
	if passing != nil {
		err = passing
	}
	return nil, rights, err
}

func (c *Client) logInAt(ctx context.Context, relay tunnel.Relay) (*session, tunnel.Event, error) {
	var rights tunnel.Event
	ctx, cancel := context.WithTimeoutCause(ctx, keepalive.Patience, tunnel.ErrSlow)
	defer cancel()
	conn, err := vless.Dial(ctx, c.dialer, relay.Endpoint, c.bundle.UUID, vless.SSH(relay.Server))
	if err != nil {
		return nil, rights, explain(err)
	}
	login, err := tunnel.LogIn(ctx, conn, c.bundle.User, c.key, ssh.FingerprintSHA256(c.bundle.HostKey))
	if err != nil {
		return nil, rights, explain(err)
	}
	c.tasks.Go(login.RejectChannels)
	c.tasks.Go(func() { ssh.DiscardRequests(login.Requests) })
	s := &session{Login: login, relay: relay}
	err = carrier.During(ctx, login.Wire, func() error {
		ch, err := s.open(ports.Target{Host: tunnel.ControlHost})
		if err != nil {
			return fmt.Errorf("ask the server for the ports: %w", err)
		}
		s.events = bufio.NewScanner(ch)
		s.events.Buffer(nil, tunnel.MaxEvent)
		rights, err = s.nextRights()
		return err
	})
	return s, rights, err
}

// explain puts a failure into plain words, and marks it if it is final.
func explain(err error) error {
	if refused, ok := errors.AsType[*tunnel.RefusedError](err); ok && tunnel.ParseBanner(refused.Banner) != "" {
		err = tunnel.ParseBanner(refused.Banner)
	}
	if reason, ok := errors.AsType[tunnel.Reason](err); ok && reason.Final() {
		return final{hint.Wrap(err, askOperator)}
	}
	if _, ok := errors.AsType[*keypair.MismatchError](err); ok {
		return final{hint.Wrap(err, "someone may be posing as the server; if it was set up afresh, ask its operator for a new bundle")}
	}
	if errors.Is(err, vless.Refused) {
		return final{errRefused}
	}
	return err
}

func (s *session) open(target ports.Target) (*tunnel.Channel, error) {
	open := tunnel.Open{Host: target.Host, Port: uint32(target.Port), OriginHost: ports.Loopback} //nolint:gosec // a port fits
	ch, requests, err := s.OpenChannel(tunnel.DirectTCPIP, ssh.Marshal(open))
	if err != nil {
		return nil, err
	}
	return tunnel.NewChannel(ch, requests, s.Wire.Err), nil
}

// nextRights waits for the next access event. The end of the session is an error.
func (s *session) nextRights() (tunnel.Event, error) {
	for s.events.Scan() {
		var event tunnel.Event
		err := json.Unmarshal(s.events.Bytes(), &event)
		switch {
		case event.Version > tunnel.Version:
			return event, final{hint.Upgrade("the server's answer")}
		case err != nil:
			return event, fmt.Errorf("read the server's event: %w", err)
		case event.Type == tunnel.EventClosed:
			return event, explain(event.Reason)
		case event.Type == tunnel.EventAccess:
			return event, nil
		}
	}
	if err := s.Wire.Err(); errors.Is(err, keepalive.ErrSilent) {
		return tunnel.Event{}, fmt.Errorf("the connection was lost: %w", err)
	}
	return tunnel.Event{}, errors.New("the connection was lost")
}

// serve follows the server's events until the session is over, and returns why.
func (c *Client) serve(ctx context.Context, s *session, rights tunnel.Event) (err error) {
	stop := context.AfterFunc(ctx, func() { s.Close() })
	c.tasks.Go(func() {
		_ = s.Wire.Run(s) // nextRights reports it
		stop()
	})
	defer c.setSession(nil, nil)
	for first := true; err == nil; first = false {
		portErr := c.setPorts(ctx, rights.Ports)
		if portErr != nil && c.told == nil {
			err = final{portErr}
			break
		}
		if c.setSession(s, portErr); portErr != nil {
			c.log.Error("port not opened", "problem", portErr)
		}
		if first && c.told != nil {
			c.log.Info("connected again", "relay", s.relay.Address)
		}
		c.tell(s, rights)
		rights, err = s.nextRights()
	}
	if !errors.Is(err, tunnel.Shutdown) { // a stopping server lets the open forwards finish
		s.Close()
	}
	return err
}

// tell reports the connection, if it is news.
func (c *Client) tell(s *session, rights tunnel.Event) {
	now := Connection{User: c.bundle.User, Server: s.relay.Server, Relay: s.relay.Address, Ports: []Port{}, Expires: rights.Expires}
	c.mu.Lock()
	for _, m := range c.openPorts() {
		now.Ports = append(now.Ports, Port{m.Local, m.Host, m.Port})
	}
	c.mu.Unlock()
	if c.told != nil && slices.Equal(now.Ports, c.told.Ports) && now.Expires.Equal(c.told.Expires) {
		return
	}
	if c.told = &now; c.cfg.Connected != nil {
		c.cfg.Connected(now)
	}
}

// setSession makes s the session that new forwards use. Nil makes them wait.
func (c *Client) setSession(s *session, problem error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case s != nil && c.session == nil:
		close(c.online)
	case s == nil && c.session != nil:
		c.online, problem = make(chan struct{}), errors.New("the session has ended")
	case s == nil:
		return
	}
	c.session, c.problem = s, problem
}

// setProblem records why there is no session, and logs it if it is news.
func (c *Client) setProblem(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.problem == nil || c.problem.Error() != err.Error() {
		attrs := []any{"problem", err}
		if next := hint.Of(err); next != "" {
			attrs = append(attrs, "hint", next)
		}
		c.log.Warn("not connected; trying again", attrs...)
	}
	c.problem = err
}
