package resume

import (
	"errors"
	"time"

	"github.com/tw-tunnel/tw/internal/netio/keepalive"
)

// ErrStalled says that a stream has had a carrier, or one after another, and yet its bytes have stopped moving.
var ErrStalled = errors.New("the session has stopped making progress")

// stallTimeout returns how long a stream may make no progress. A dead carrier is replaced several times within it.
func stallTimeout() time.Duration { return 3 * keepalive.Timeout }

// A stallWatch notices that what runs over a stream is stuck, at this end or at the other. It adds up ticks rather than
// read the clock, so that a process which was suspended does not find itself stalled.
type stallWatch struct {
	received   uint64        // received is Stream.received at the last tick.
	unreadFor  time.Duration // unreadFor is how long nobody has been reading.
	acked      uint64        // acked is how much the peer had acknowledged at the last tick.
	unackedFor time.Duration // unackedFor is how long, with a carrier, the peer has taken none of the bytes that wait.
}

// hasStalled must be called once in each period while the stream has a carrier. The caller holds s.mu.
func (s *Stream) hasStalled(period time.Duration) bool {
	w := &s.stall
	w.unreadFor += period
	if s.reading || s.received != w.received {
		w.unreadFor = 0
	}
	w.unackedFor += period
	// While payload arrives, the acknowledgements may only be waiting behind it.
	if s.unacked.len() == 0 || s.unacked.start != w.acked || s.received != w.received {
		w.unackedFor = 0
	}
	w.received = s.received
	w.acked = s.unacked.start
	return max(w.unreadFor, w.unackedFor) >= stallTimeout()
}
