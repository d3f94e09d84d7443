package route

import (
	"cmp"
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/wire/resume"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// StableAfter is how long a route or a session must have lasted for a back-off to start afresh.
const StableAfter = time.Second

// A Keeper keeps a client's stream supplied with a carrier.
type Keeper struct {
	stream *resume.Stream
	route  atomic.Pointer[Route]

	// mu is held while the stream moves, since it then has no carrier for a moment.
	mu sync.Mutex
}

// NewKeeper returns the keeper of a stream that was opened on first.
func NewKeeper(stream *resume.Stream, first *Route) *Keeper {
	k := &Keeper{stream: stream}
	k.route.Store(first)
	return k
}

// Route returns the route that the stream runs on, or last did.
func (k *Keeper) Route() *Route { return k.route.Load() }

// Hooks are what [Keeper.Run] needs of its caller.
type Hooks struct {
	Dial func(context.Context) (*Route, error)

	// Waiting is called before each attempt that is made while the stream has no carrier.
	Waiting func(why error)

	// Resumed is called before any other move can start.
	Resumed func(*Route)
}

// Run finds the stream a new route whenever it needs one, until the stream or ctx ends. If a relay refuses the UUID, it
// returns that error, and the caller should close the stream.
func (k *Keeper) Run(ctx context.Context, hooks Hooks) error {
	var backoff wait.Backoff
	var lastErr error
	for ctx.Err() == nil {
		state, why := k.State()
		switch state {
		case resume.Ended:
			return nil
		case resume.Carried:
			select {
			case <-k.stream.Trouble:
			case <-ctx.Done():
			}
			continue
		case resume.Waiting:
			hooks.Waiting(cmp.Or(lastErr, why))
		case resume.Suspect:
			// The old route stays in use while a new one is sought.
		}

		wasStable := lastErr == nil && time.Since(k.Route().Opened) > StableAfter
		if wasStable {
			backoff = wait.Backoff{}
		} else if !backoff.Wait(ctx) {
			return nil
		}
		lastErr = k.resume(ctx, hooks)
		if errors.Is(lastErr, vless.Refused) {
			return lastErr
		}
	}
	return nil
}

// State returns the stream's state, once any move that is under way has ended.
func (k *Keeper) State() (resume.State, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.stream.State()
}

// resume moves the stream to a new route, unless the old one has recovered meanwhile.
func (k *Keeper) resume(ctx context.Context, hooks Hooks) error {
	route, err := hooks.Dial(ctx)
	if state, _ := k.State(); state == resume.Carried || state == resume.Ended {
		if route != nil {
			route.Conn.Close()
		}
		return nil
	}
	if err != nil {
		return err
	}
	return k.MoveTo(ctx, route, hooks.Resumed)
}

// MoveTo makes route the stream's carrier, and calls moved before any other move can start. If it fails, it closes the route.
func (k *Keeper) MoveTo(ctx context.Context, route *Route, moved func(*Route)) error {
	return k.MoveOnto(ctx, route.Conn, route.opening, func() {
		k.route.Store(route)
		moved(route)
	})
}

// MoveOnto is MoveTo for any carrier, whose opening took that long. It starts no move once ctx has ended.
func (k *Keeper) MoveOnto(ctx context.Context, conn net.Conn, opening time.Duration, moved func()) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if err := ctx.Err(); err != nil {
		conn.Close()
		return err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, answerTimeout(opening), tunnel.ErrSlow)
	defer cancel()
	if err := netio.RunHandshake(ctx, conn, func() error { return k.stream.Resume(conn) }); err != nil {
		return err
	}
	moved()
	return nil
}
