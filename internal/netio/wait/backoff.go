// Package wait lets a goroutine wait for a time ([Sleep]), between attempts ([Backoff]), for work ([Notifier]),
// or for a role to stop ([Lifecycle]).
package wait

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/tw-tunnel/tw/internal/netio/keepalive"
)

const (
	minBackoff = 100 * time.Millisecond

	// maxBackoff is short, because people wait for their connection, and a refused attempt costs a relay little.
	maxBackoff = time.Second
)

// A Backoff doubles its delay with each attempt. It adds jitter, so that the clients of a relay that went away do not
// all return at once. The zero value starts with the shortest delay.
type Backoff struct {
	limit time.Duration // limit is the upper bound of the latest delay.
}

// Wait sleeps for the next delay, and reports false if ctx ended first.
func (b *Backoff) Wait(ctx context.Context) bool {
	b.limit = min(max(2*b.limit, minBackoff), maxBackoff)
	jitter := rand.N(b.limit / 2) //nolint:gosec // Jitter is no secret.
	return Sleep(ctx, keepalive.Scale(b.limit/2+jitter))
}

// Sleep waits for d, and reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}
