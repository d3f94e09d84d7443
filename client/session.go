package client

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/p2p"
	"github.com/tw-tunnel/tw/internal/wire/resume"
	"github.com/tw-tunnel/tw/internal/wire/route"
	"github.com/tw-tunnel/tw/internal/wire/stripe"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// maxMessageLength is the most that is shown of a [Message].
const maxMessageLength = 1000

// A session is one login.
type session struct {
	*tunnel.Login
	stream    *resume.Stream
	keeper    *route.Keeper
	events    *bufio.Scanner
	onMessage func(Message) // It may be nil.
	stripes   *stripe.Session
	spares    chan *stripe.Forward // These forwards are open, and have no target yet.

	rerouted    wait.Notifier            // It is notified when a route through a relay has replaced one that failed.
	direct      atomic.Pointer[p2p.Conn] // This is the latest carrier, if that is on a direct path.
	relayIsDown atomic.Bool              // No connection can be parked.
	whyRelayed  atomic.Pointer[error]    // This is why there is no direct path. It is nil if the server offers none.

	stuck context.Context // It ends if the SSH connection is found stuck.

	ended  chan struct{} // It is closed once endErr is set.
	endErr error         // This is why the session takes no more forwards.

	mu       sync.Mutex
	forwards int
	grants   map[target.Target]grantState
}

// logIn starts a session, and returns it with the server's first access event. The caller must close the session.
// Its goroutines, which are added to tasks, end after that.
func (c *Client) logIn(ctx context.Context, tasks *sync.WaitGroup) (*session, tunnel.Event, error) {
	r, err := c.dialRelays(ctx)
	if err != nil {
		return nil, tunnel.Event{}, explain(err)
	}
	ctx, cancel := context.WithTimeoutCause(ctx, keepalive.Handshake, tunnel.ErrSlow)
	defer cancel()
	s, err := c.authenticate(ctx, r)
	if err != nil {
		return nil, tunnel.Event{}, err
	}
	stuck, markStuck := context.WithCancel(context.Background())
	s.stuck = stuck
	tasks.Go(func() { s.watchForStuck(markStuck) })
	offers := make(chan ssh.NewChannel, stripe.MaxOffers)
	s.start(tasks, func() { ssh.DiscardRequests(s.Requests) })
	s.start(tasks, func() { s.queueOffers(offers) })
	s.start(tasks, func() { s.acceptLanes(offers) })
	for range spareForwards {
		s.start(tasks, s.addSpare)
	}
	var rights tunnel.Event
	err = netio.RunHandshake(ctx, s, func() (err error) {
		rights, err = s.subscribe()
		return err
	})
	if err != nil {
		return nil, tunnel.Event{}, err
	}
	return s, rights, nil
}

// start runs f, which uses the SSH connection, as one of tasks.
func (s *session) start(tasks *sync.WaitGroup, f func()) {
	tasks.Go(func() { s.unlessStuck(f) })
}

// authenticate runs the SSH handshake on a route. If it fails, it closes the route.
func (c *Client) authenticate(ctx context.Context, r *route.Route) (*session, error) {
	stream, err := r.OpenStream(ctx)
	if err != nil {
		return nil, err
	}
	keys, release, err := c.identity.Signers()
	defer release()
	if err != nil {
		stream.Close()
		return nil, localError{error: err}
	}
	login, err := tunnel.LogIn(ctx, stream, c.bundle.User, ssh.FingerprintSHA256(c.bundle.HostKey), keys...)
	if err != nil {
		return nil, explain(err)
	}
	s := &session{
		Login:     login,
		stream:    stream,
		keeper:    route.NewKeeper(stream, r),
		rerouted:  wait.NewNotifier(),
		onMessage: c.cfg.Told,
		stripes:   stripe.NewSession(login, stream),
		spares:    make(chan *stripe.Forward, spareForwards),
		ended:     make(chan struct{}),
		grants:    make(map[target.Target]grantState),
	}
	return s, nil
}

// subscribe opens the server's event stream, and returns the first access event.
func (s *session) subscribe() (tunnel.Event, error) {
	control := target.Target{Host: tunnel.ControlHost}
	ch, requests, err := s.OpenChannel(tunnel.DirectTCPIP, tunnel.EncodeTarget(control))
	if err != nil {
		return tunnel.Event{}, fmt.Errorf("ask the server for the ports: %w", err)
	}
	go ssh.DiscardRequests(requests)
	s.events = bufio.NewScanner(ch)
	s.events.Buffer(nil, tunnel.MaxEvent)
	return s.nextRights()
}

// nextRights waits for the next access event, and passes messages on meanwhile. The end of the session is an error.
func (s *session) nextRights() (tunnel.Event, error) {
	for s.scanEvent() {
		event, err := parseEvent(s.events.Bytes())
		if err != nil {
			return tunnel.Event{}, err
		}
		switch event.Type {
		case tunnel.EventAccess:
			return event, nil
		case tunnel.EventClosed:
			return tunnel.Event{}, explain(event.Reason)
		case tunnel.EventNotice, tunnel.EventEnding:
			if s.onMessage != nil {
				s.onMessage(Message{Type: event.Type, Text: display.Clip(event.Message, maxMessageLength)})
			}
		}
	}
	err := s.stream.Err()
	if isFinal(err) || errors.Is(err, resume.ErrGone) || errors.Is(err, resume.ErrUnknown) || errors.Is(err, resume.ErrStalled) {
		return tunnel.Event{}, err
	}
	return tunnel.Event{}, errLost
}

// scanEvent waits for the next line of events, and reports whether there is one.
func (s *session) scanEvent() bool {
	scanned := make(chan bool, 1)
	return s.unlessStuck(func() { scanned <- s.events.Scan() }) && <-scanned
}

func parseEvent(line []byte) (tunnel.Event, error) {
	var event tunnel.Event
	err := json.Unmarshal(line, &event)
	if event.Version > tunnel.Version { // This comes before err, since a newer event may have another shape.
		return tunnel.Event{}, errNewerAnswer
	}
	if err != nil {
		return tunnel.Event{}, fmt.Errorf("read the server's event: %w", err)
	}
	return event, nil
}

// queueOffers passes the server's offers of channels on, and closes queue when the session ends.
func (s *session) queueOffers(queue chan<- ssh.NewChannel) {
	defer close(queue)
	for offer := range s.Channels {
		queue <- offer
	}
}

// acceptLanes takes the server's lanes, and rejects every other channel.
func (s *session) acceptLanes(offers <-chan ssh.NewChannel) {
	for offer := range offers {
		if offer.ChannelType() != stripe.LaneChannel {
			_ = offer.Reject(ssh.Prohibited, "")
			continue
		}
		s.stripes.AcceptLane(offer)
	}
}

// addForwards changes the number of open forwards by n.
func (s *session) addForwards(n int) {
	s.mu.Lock()
	s.forwards += n
	s.mu.Unlock()
	s.updateKeepalive()
}

// updateKeepalive has the path watched closely while a program would notice a pause. It does so too on a carrier
// that a front may cut when it is quiet.
func (s *session) updateKeepalive() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stream.SetFastPings(s.forwards > 0 || carrierOf(s.keeper.Route()).NeedsPings())
}

// closeLogin closes an SSH connection, and waits until it has ended.
func closeLogin(login *tunnel.Login) {
	login.Close()
	_ = login.Wait() // It only reports that the connection was closed.
}
