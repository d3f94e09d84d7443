package serve

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// An uplink keeps the server linked to one relay.
type uplink struct {
	server     *Server
	relay      serverdb.Relay // as of the uplink's start
	log        *slog.Logger
	dialer     *carrier.Dialer
	stop       context.CancelFunc
	firstRound sync.Once
	settled    chan struct{} // closed once it has first linked, or its code was turned down
	stale      wait.Notifier // rung when the relay's roster needs a round
	keysWanted wait.Notifier // rung when it has met a token whose key it lacks

	mu      sync.Mutex
	joined  bool
	usable  bool // the relay has had the roster, so clients may be sent to it
	linked  bool
	conn    ssh.Conn     // while linked
	carrier carrier.Kind // likewise
	problem error
	round   chan struct{} // closed when the next round has ended; nil while there is no link
}

func (u *uplink) status() (_ ipc.Link, joined bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	l := ipc.Link{ID: u.relay.ID, Relay: u.relay.Name(), Linked: u.linked}
	if u.linked {
		l.Carrier = string(u.carrier)
	}
	if u.problem != nil {
		l.Problem = u.problem.Error()
	}
	return l, u.joined
}

// setState records the link's state, and logs it if it is news.
func (u *uplink) setState(linked bool, problem error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if linked && !u.linked {
		u.log.Info("relay linked", "server", u.relay.Server, "carrier", u.carrier)
	}
	switch {
	case problem == nil || u.problem != nil && u.problem.Error() == problem.Error():
	case linked:
		u.log.Warn("changes are pending at the relay", "problem", problem)
	default:
		u.log.Warn("relay not linked; trying again", logging.Problem(problem)...)
	}
	u.linked, u.problem = linked, problem
}

// run links, and links again, until ctx ends. The sessions that it brings last until life ends.
func (u *uplink) run(ctx, life context.Context) {
	var backoff wait.Backoff
	for {
		start := time.Now()
		err := u.linkOnce(ctx, life)
		if ctx.Err() != nil {
			return
		}
		_, turnedDown := errors.AsType[*tunnel.RefusedError](err)
		if errors.Is(err, vless.Refused) {
			turnedDown, err = true, errors.New("the relay does not know this server: it was revoked there, or given a newer code")
		}
		if _, joined := u.status(); turnedDown && !joined {
			u.giveUp(life, err)
			return
		}
		u.setState(false, err)
		if time.Since(start) > keepalive.Timeout {
			backoff = wait.Backoff{}
		}
		if turnedDown && !wait.Sleep(ctx, keepalive.Timeout) || !backoff.Wait(ctx) {
			return
		}
	}
}

// giveUp forgets a relay that has turned the code down. The server stops if it was started for that join, or has
// no other relay.
func (u *uplink) giveUp(life context.Context, why error) {
	s := u.server
	why = fmt.Errorf("join the relay at %s: %w", u.relay.Address, why)
	u.mu.Lock()
	u.problem = why
	u.mu.Unlock()
	err := errors.Join(why, s.access.Forget(life, u.relay), s.relink(life))
	close(u.settled)
	if u.relay.UUID == s.joining || len(s.currentUplinks()) == 0 {
		s.fail(hint.Wrap(err, "make a new code on the relay with: tw create server NAME"))
	} else {
		u.log.Error("relay not joined", "problem", err)
	}
}

// endpoint returns the relay as this server dials it.
func (u *uplink) endpoint() relayaddr.Endpoint {
	endpoint := u.relay.Endpoint
	endpoint.Address = u.relay.Dial
	return endpoint
}

// linkOnce runs one control link to its end, and returns why it ended.
func (u *uplink) linkOnce(ctx, life context.Context) error {
	handshake, cancel := context.WithTimeoutCause(ctx, keepalive.Timeout, tunnel.ErrSlow)
	defer cancel()
	conn, err := vless.Dial(handshake, u.dialer, u.endpoint(), u.relay.UUID, relaylink.ControlTarget)
	if err != nil {
		return err
	}
	watched := keepalive.Watch(conn)
	login, err := tunnel.LogIn(handshake, watched, u.relay.Secret, u.relay.HostKey, u.server.hostKey)
	if err != nil {
		return err
	}

	var tasks sync.WaitGroup
	defer tasks.Wait()
	ctx, end := context.WithCancel(ctx)
	defer end()
	context.AfterFunc(ctx, func() { login.Close() })
	tasks.Go(login.RejectChannels)
	tasks.Go(func() { u.takeOrders(ctx, life, login.Requests) })
	if err := netio.During(handshake, watched, func() error { return u.greet(ctx, login) }); err != nil {
		return err
	}
	if err := u.recordJoin(life); err != nil {
		return err
	}
	u.mu.Lock()
	u.conn, u.carrier = login, conn.Kind
	u.mu.Unlock()
	tasks.Go(func() { u.keepRoster(ctx, login) })
	tasks.Go(func() { u.passKeys(ctx, login) })
	return fmt.Errorf("the link was lost: %w", watched.Run(login, keepalive.Frequent))
}

// greet also records which doors the relay has open.
func (u *uplink) greet(ctx context.Context, conn ssh.Conn) error {
	payload, _ := json.Marshal(relaylink.Hello{Version: relaylink.Version})
	ok, payload, err := conn.SendRequest(relaylink.RequestHello, true, payload)
	var hello relaylink.Hello
	switch {
	case err != nil:
		return fmt.Errorf("greet the relay: %w", err)
	case !ok || json.Unmarshal(payload, &hello) != nil || hello.Version > relaylink.Version:
		return errors.New("the relay runs a newer version of tw: upgrade tw on this machine")
	}
	if err := u.server.access.Records().PutDoors(ctx, u.relay.ID, hello.GatewayPort&0xffff, hello.HTTPDoor, hello.Console); err != nil {
		u.log.Warn("the relay's doors are not recorded", "problem", err)
	}
	return nil
}

func (u *uplink) recordJoin(life context.Context) error {
	if _, joined := u.status(); joined {
		return nil
	}
	if err := u.server.access.Joined(life, u.relay); err != nil {
		return err
	}
	u.mu.Lock()
	u.joined = true
	u.mu.Unlock()
	return u.server.relink(life)
}
