// Package route finds a client a way to its server through one of the relays, and another whenever that breaks. tw connect
// and the console's engine share it, and each passes layer 1 in its own way.
//
// Call [Dial], then [Route.OpenStream], and then [Keeper.Run].
package route

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/resume"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

const (
	// grace is how long the other relays are waited for once one has refused, and how long a server may take to greet
	// before it is asked again. Either may be on a dead path, which says nothing by itself.
	grace = 1500 * time.Millisecond

	// redialPause is how long a relay that has failed is left alone, while others are still being tried.
	redialPause = time.Second
)

// answerTimeout is how long the server may take to answer over a route whose opening took that long.
func answerTimeout(opening time.Duration) time.Duration { return grace + 4*opening }

// A Route is a carrier connection through one relay, on which the server has sent its greeting.
type Route struct {
	Conn    net.Conn
	Relay   relayaddr.Route
	Opened  time.Time
	opening time.Duration // This is how long it took to open.
}

// OpenStream starts a resumable stream on the route. If it fails, it closes the route.
func (r *Route) OpenStream(ctx context.Context) (*resume.Stream, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, keepalive.Timeout, tunnel.ErrSlow)
	defer cancel()
	var stream *resume.Stream
	err := netio.RunHandshake(ctx, r.Conn, func() (err error) {
		stream, err = resume.Open(r.Conn)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("begin the SSH handshake: %w", err)
	}
	return stream, nil
}

// An OpenFunc passes layer 1 at one relay. Its error may be a vless.Refusal.
type OpenFunc func(context.Context, relayaddr.Route) (net.Conn, error)

// Dial asks every relay at once, and returns the route on which the server answers first. If none works, the error
// is the one that says the most: a refusal before any other.
func Dial(ctx context.Context, relays relayaddr.Known, open OpenFunc) (*Route, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, keepalive.Timeout, tunnel.ErrSlow)
	defer cancel()
	r := &race{openRelay: open, former: relays.Former, cancel: cancel}
	for _, relay := range relays.All() {
		r.start(ctx, relay, 0)
	}
	r.attempts.Wait()
	if r.winner != nil {
		return r.winner, nil
	}
	if r.err != nil {
		return nil, r.err
	}
	cancel() // Without any attempt, the context's error is all there is to report.
	return nil, ctx.Err()
}

// A race is the attempts of one call to [Dial].
type race struct {
	openRelay OpenFunc
	former    []relayaddr.Route  // These relays may win, but their failures count for nothing.
	cancel    context.CancelFunc // It ends every attempt.
	attempts  sync.WaitGroup

	mu      sync.Mutex
	pending int // It counts the attempts that are under way.
	winner  *Route
	err     error
}

// start tries a relay in the background, after a delay.
func (r *race) start(ctx context.Context, relay relayaddr.Route, delay time.Duration) {
	r.attempts.Go(func() {
		if wait.Sleep(ctx, delay) {
			r.attempt(ctx, relay)
		}
	})
}

func (r *race) attempt(ctx context.Context, relay relayaddr.Route) {
	r.mu.Lock()
	r.pending++
	r.mu.Unlock()

	opened, err := r.open(ctx, relay)

	r.mu.Lock()
	defer r.mu.Unlock()
	r.pending--
	if err != nil {
		r.noteFailure(ctx, relay, err)
		return
	}
	if r.winner != nil {
		opened.Conn.Close()
		return
	}
	r.winner = opened
	r.cancel()
}

// open dials a relay, and waits for the server's greeting. If that is late, it starts a second attempt beside this one.
func (r *race) open(ctx context.Context, relay relayaddr.Route) (*Route, error) {
	start := time.Now()
	conn, err := r.openRelay(ctx, relay)
	if err != nil {
		return nil, err
	}
	greeted := make(chan error, 1)
	go func() {
		greeted <- netio.RunHandshake(ctx, conn, func() error { return resume.AwaitGreeting(conn) })
	}()
	select {
	case err = <-greeted:
	case <-time.After(answerTimeout(time.Since(start))):
		r.start(ctx, relay, 0)
		err = <-greeted
	}
	if errors.Is(err, tunnel.ErrSlow) {
		return nil, fmt.Errorf("the server's SSH greeting: %w", err)
	}
	if err != nil {
		return nil, err
	}
	return &Route{Conn: conn, Relay: relay, Opened: time.Now(), opening: time.Since(start)}, nil
}

// noteFailure keeps the error that says the most, and decides how the race goes on. The caller holds r.mu.
func (r *race) noteFailure(ctx context.Context, relay relayaddr.Route, err error) {
	if slices.Contains(r.former, relay) {
		return
	}
	if errors.Is(err, vless.Refused) {
		r.err = err
		time.AfterFunc(grace, r.cancel)
		return
	}
	_, relayAnswered := errors.AsType[vless.Refusal](err)
	saysMore := relayAnswered && !errors.Is(r.err, vless.Refused)
	if r.err == nil || saysMore {
		r.err = err
	}
	// This relay may be back long before another, which is silent, gives up.
	if r.pending > 0 {
		r.start(ctx, relay, redialPause)
	}
}
