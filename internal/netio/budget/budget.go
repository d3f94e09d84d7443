// Package budget keeps the data that a server holds for one user within a limit.
//
// The data waits in three places:
//
//   - Copy buffers. They may take a quarter of the limit, after which a copy uses small ones.
//   - The queues of resumable streams. They may take another quarter, after which a stream keeps little in flight.
//   - SSH channels, with what the client has sent and a target has not yet taken. They have the rest.
//
// Channels are the hard part, because x/crypto/ssh lets a client send 2 MiB on each, and does not say how much it holds.
// So a [Conn] counts what enters SSH and what leaves it, and reads more slowly as the limit comes near. That is enough
// while the targets move, however slowly. If they do not, the [Upload] that has stalled longest is cut, so that the user's
// other forwards go on.
package budget

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
)

const (
	// tick is how often a paused connection looks for room, and how often an upload may be cut.
	tick = 10 * time.Millisecond

	// Near the limit, an upload is stalled once its target has taken nothing for stallTimeout. If no blocked upload
	// has moved again for standstillTimeout, no room is to be hoped for, and that time is enough.
	stallTimeout      = 15 * time.Second
	standstillTimeout = 5 * time.Second

	// repeatTimeout holds for the uploads that stall next, in a standstill that has already led to a cut.
	repeatTimeout = time.Second
)

// A Budget is one user's. Call [Budget.SetLimit] before using it.
type Budget struct {
	Buffers netio.Allowance // Buffers is for the user's copy buffers.
	Queues  netio.Allowance // Queues is for the user's resumable streams.

	limit       atomic.Int64
	lastResumed atomic.Int64 // lastResumed is the clock as of when a blocked upload has last moved again.
	unread      atomic.Int64 // unread is the sum of Conn.unread.

	mu         sync.Mutex
	uploads    map[*Upload]struct{}
	lastRelief time.Duration // lastRelief and lastCut are values of clock.
	lastCut    time.Duration
}

var start = time.Now()

// clock returns a time that is positive, never jumps, and fits an atomic integer.
func clock() time.Duration { return time.Since(start) + 1 }

// SetLimit sets the limit, in bytes. It may be called at any time.
func (b *Budget) SetLimit(limit int64) {
	b.limit.Store(limit)
	b.Buffers.SetLimit(limit / 4)
	b.Queues.SetLimit(limit / 4)
}

// Used returns how many bytes are held.
func (b *Budget) Used() int64 {
	channels := b.unread.Load() / 4 * 5 // A full packet is just over 32 KiB, for which Go allocates 40.
	return channels + b.Buffers.Used() + b.Queues.Used()
}

func (b *Budget) isNearlySpent() bool { return b.Used() >= b.limit.Load()/8*7 }
func (b *Budget) isSpent() bool       { return b.Used() >= b.limit.Load() }

// relieve cuts one stalled upload, if the budget is nearly spent.
func (b *Budget) relieve() {
	if stalled := b.takeStalled(); stalled != nil {
		stalled.cut()
	}
}

func (b *Budget) takeStalled() *Upload {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := clock()
	if now-b.lastRelief < tick || !b.isNearlySpent() {
		return nil
	}
	b.lastRelief = now

	var oldest *Upload
	var oldestSince time.Duration
	for u := range b.uploads {
		since := time.Duration(u.blockedSince.Load())
		if since != 0 && (oldest == nil || since < oldestSince) {
			oldest = u
			oldestSince = since
		}
	}
	if oldest == nil || now-oldestSince < b.timeout(now) {
		return nil
	}
	b.lastCut = now
	delete(b.uploads, oldest)
	return oldest
}

// timeout returns how long an upload may be blocked near the limit. The caller holds b.mu.
func (b *Budget) timeout(now time.Duration) time.Duration {
	switch {
	case now-time.Duration(b.lastResumed.Load()) < standstillTimeout:
		return stallTimeout
	case b.lastCut != 0 && now-b.lastCut < standstillTimeout:
		return repeatTimeout
	}
	return standstillTimeout
}
