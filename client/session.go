package client

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/state/filewatch"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/resume"
	"github.com/tw-tunnel/tw/internal/wire/stripe"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// A session is one login.
type session struct {
	*tunnel.Login
	stream  *resume.Stream
	way     atomic.Pointer[way] // the latest
	told    func(Message)       // may be nil
	events  *bufio.Scanner
	stripes *stripe.Session
	spare   chan *stripe.Forward // opened ahead of need

	mu       sync.Mutex
	forwards int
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
	var backoff wait.Backoff
	var believeFrom time.Time // a refusal before then may be a passing one
	for {
		s, rights, err := c.logIn(ctx)
		switch {
		case err == nil:
			start := time.Now()
			portErr, err = nil, c.serve(ctx, s, rights)
			if believeFrom = time.Now().Add(filewatch.Settle); time.Since(start) > time.Second {
				backoff = wait.Backoff{}
			}
		case portErr != nil && !isFinal(err):
			return portErr
		case !isFinal(err) && c.told == nil:
			believeFrom = time.Now().Add(catchUp)
		case !isFinal(err):
			believeFrom = time.Now().Add(filewatch.Settle)
		case time.Now().Before(believeFrom) && (errors.Is(err, tunnel.UnknownKey) || c.told == nil && errors.Is(err, errRefused)):
			err = errors.Unwrap(err)
		}
		if isFinal(err) || ctx.Err() != nil {
			return err
		}
		c.setSession(nil, err)
		if !backoff.Wait(ctx) {
			return nil
		}
	}
}

func isFinal(err error) bool {
	_, ok := errors.AsType[final](err)
	return ok
}

func (c *Client) logIn(ctx context.Context) (s *session, rights tunnel.Event, _ error) {
	w, err := c.dial(ctx)
	if err != nil {
		return nil, rights, explain(err)
	}
	ctx, cancel := context.WithTimeoutCause(ctx, keepalive.Handshake, tunnel.ErrSlow)
	defer cancel()
	s = &session{told: c.cfg.Told, spare: make(chan *stripe.Forward, spareForwards)}
	s.way.Store(&w)
	if s.stream, err = openStream(ctx, w); err != nil {
		return nil, rights, err
	}
	keys, done, err := c.identity.Signers()
	defer done()
	if err != nil {
		return nil, rights, errors.Join(err, s.stream.Close())
	}
	if s.Login, err = tunnel.LogIn(ctx, s.stream, c.bundle.User, ssh.FingerprintSHA256(c.bundle.HostKey), keys...); err != nil {
		return nil, rights, explain(err)
	}
	s.stripes = stripe.NewSession(s, s.stream)
	c.tasks.Go(func() { ssh.DiscardRequests(s.Requests) })
	c.tasks.Go(s.acceptLanes)
	for range spareForwards {
		c.tasks.Go(s.restock)
	}
	err = netio.During(ctx, s, func() error {
		ch, requests, err := s.OpenChannel(tunnel.DirectTCPIP, tunnel.EncodeTarget(target.Target{Host: tunnel.ControlHost}))
		if err != nil {
			return fmt.Errorf("ask the server for the ports: %w", err)
		}
		go ssh.DiscardRequests(requests)
		s.events = bufio.NewScanner(ch)
		s.events.Buffer(nil, tunnel.MaxEvent)
		rights, err = s.nextRights()
		return err
	})
	return s, rights, err
}

// openStream closes w if it fails.
func openStream(ctx context.Context, w way) (stream *resume.Stream, _ error) {
	ctx, cancel := context.WithTimeoutCause(ctx, keepalive.Timeout, tunnel.ErrSlow)
	defer cancel()
	err := netio.During(ctx, w, func() (err error) {
		stream, err = resume.Open(w)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("begin the SSH handshake: %w", err)
	}
	return stream, nil
}

// explain puts a failure into plain words, and marks it if it is final.
func explain(err error) error {
	if refused, ok := errors.AsType[*tunnel.RefusedError](err); ok && tunnel.ParseBanner(refused.Banner) != "" {
		err = tunnel.ParseBanner(refused.Banner)
	}
	if reason, ok := errors.AsType[tunnel.Reason](err); ok && reason.Final() {
		return final{hint.Wrap(err, askOperator)}
	}
	if _, ok := errors.AsType[*sshkey.MismatchError](err); ok {
		return final{hint.Wrap(err, "someone may be posing as the server; if it was set up afresh, ask its operator for a new bundle")}
	}
	if errors.Is(err, vless.Refused) {
		return final{errRefused}
	}
	return err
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
		case s.told != nil && (event.Type == tunnel.EventNotice || event.Type == tunnel.EventEnding):
			s.told(Message{event.Type, display.Clip(event.Message, 500)})
		}
	}
	if err := s.stream.Err(); isFinal(err) || errors.Is(err, resume.ErrGone) || errors.Is(err, resume.ErrUnknown) {
		return tunnel.Event{}, err
	}
	return tunnel.Event{}, errors.New("the connection was lost")
}

// serve follows the server's events until the session is over, and returns why.
func (c *Client) serve(ctx context.Context, s *session, rights tunnel.Event) (err error) {
	stop := context.AfterFunc(ctx, func() { s.Close() })
	c.tasks.Go(func() {
		_ = s.Wait() // nextRights reports it
		stop()
	})
	s.stream.Hold(c.settings.ResumeFor.Duration)
	s.count(0)
	var carrying sync.WaitGroup
	carry, stopCarrying := context.WithCancel(ctx)
	for first := true; err == nil; first = false {
		c.learnRelays(rights.Relays)
		portErr := c.setPorts(ctx, rights.Ports)
		if portErr != nil && c.told == nil {
			err = final{portErr}
			break
		}
		if c.setPortProblem(portErr); first {
			c.setSession(s, nil)
			carrying.Go(func() { c.keepCarried(carry, s) })
			if c.told != nil {
				c.log.Info("connected again", "relay", s.way.Load().relay.Address)
			}
		}
		c.tell(s, rights)
		rights, err = s.nextRights()
	}
	stopCarrying()
	carrying.Wait()
	c.setSession(nil, err)
	if s.stream.Hold(0); !errors.Is(err, tunnel.Shutdown) { // a stopping server lets the open forwards finish
		s.Close()
	}
	return err
}

// tell reports the connection, if it is news.
func (c *Client) tell(s *session, rights tunnel.Event) {
	w := s.way.Load()
	now := Connection{User: c.bundle.User, Server: w.relay.Server, Relay: w.relay.Address, Carrier: string(w.Kind), Ports: []Port{}, Expires: rights.Expires}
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

// setSession makes s the session that new forwards use. Nil makes them wait, and problem says why; that is logged
// if it is news.
func (c *Client) setSession(s *session, problem error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s != nil && c.session == nil {
		close(c.online)
	} else if s == nil && c.session != nil {
		c.online = make(chan struct{})
	}
	if problem != nil && !c.stopping && !isFinal(problem) && (c.problem == nil || c.problem.Error() != problem.Error()) {
		c.log.Warn("not connected; trying again", logging.Problem(problem)...)
	}
	c.session, c.problem = s, problem
}

func (c *Client) setPortProblem(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.portProblem = err; err != nil && c.told != nil {
		c.log.Error("port not opened", "problem", err)
	}
}
