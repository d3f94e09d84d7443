// Package wait has the ways in which a goroutine waits: for a time, between attempts, or until it is notified.
package wait

import (
	"context"
	"math/rand/v2"
	"time"
)

const (
	first = 100 * time.Millisecond

	// longest is short, because people wait for their connection, and a refused attempt costs a relay little.
	longest = time.Second
)

// A Backoff doubles its wait, with jitter so that clients that lost one relay do not return as one.
// The zero value starts with the shortest wait.
type Backoff struct{ limit time.Duration }

// Wait sleeps, and reports false if ctx ended first.
func (b *Backoff) Wait(ctx context.Context) bool {
	b.limit = min(max(2*b.limit, first), longest)
	return Sleep(ctx, b.limit/2+rand.N(b.limit/2)) //nolint:gosec // jitter is no secret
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
