package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/resume"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// A way is a carrier on which the server has greeted.
type way struct {
	*carrier.Conn
	relay relayaddr.Route
	at    time.Time
	took  time.Duration
}

// grace is how long the other relays are waited for once one has refused, and how long a server may take to greet
// before it is asked again. Either may be on a dead path, which says nothing by itself.
const grace = 1500 * time.Millisecond

// dial asks every relay at once, and returns the way by which the server answers first. If none works, the error is
// the one that says the most: a refusal before any other.
func (c *Client) dial(ctx context.Context) (way, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, keepalive.Timeout, tunnel.ErrSlow)
	d := &dialling{client: c, cancel: cancel}
	for _, relay := range c.knownRelays() {
		d.start(ctx, relay, 0)
	}
	d.attempts.Wait()
	cancel()
	if d.won.Conn != nil {
		return d.won, nil
	}
	return way{}, cmp.Or(d.err, ctx.Err())
}

type dialling struct {
	client   *Client
	cancel   context.CancelFunc
	attempts sync.WaitGroup

	mu      sync.Mutex
	pending int // the attempts under way
	won     way
	err     error
}

func (d *dialling) start(ctx context.Context, relay relayaddr.Route, after time.Duration) {
	d.attempts.Go(func() {
		if wait.Sleep(ctx, after) {
			d.attempt(ctx, relay)
		}
	})
}

func (d *dialling) attempt(ctx context.Context, relay relayaddr.Route) {
	d.mu.Lock()
	d.pending++
	d.mu.Unlock()
	start := time.Now()
	conn, err := d.client.dialRelay(ctx, relay)
	if err == nil {
		greeted := make(chan error, 1)
		go func() { greeted <- netio.During(ctx, conn, func() error { return resume.AwaitGreeting(conn) }) }()
		select {
		case err = <-greeted:
		case <-time.After(grace + 4*time.Since(start)):
			d.start(ctx, relay, 0)
			err = <-greeted
		}
		if errors.Is(err, tunnel.ErrSlow) {
			err = fmt.Errorf("the server's SSH greeting: %w", err)
		}
	}

	d.mu.Lock()
	defer d.mu.Unlock()
	switch d.pending--; {
	case err == nil && d.won.Conn == nil:
		d.won = way{conn, relay, time.Now(), time.Since(start)}
		d.cancel()
	case err == nil:
		conn.Close()
	case errors.Is(err, vless.Refused):
		d.err = err
		time.AfterFunc(grace, d.cancel)
	default:
		if _, answered := errors.AsType[vless.Refusal](err); answered && !errors.Is(d.err, vless.Refused) {
			d.err = err
		}
		// This relay may be back long before another, which is silent, gives up.
		if d.err = cmp.Or(d.err, err); d.pending > 0 {
			d.start(ctx, relay, time.Second)
		}
	}
}

func (c *Client) dialRelay(ctx context.Context, relay relayaddr.Route) (*carrier.Conn, error) {
	if c.token != "" {
		return vless.DialWithToken(ctx, c.dialer, relay.Endpoint, relay.Server, c.token)
	}
	return vless.Dial(ctx, c.dialer, relay.Endpoint, c.bundle.UUID, vless.SSH(relay.Server))
}
