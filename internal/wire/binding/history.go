package binding

import (
	"slices"
	"time"
)

const (
	// MaxClockSkew is how far the time in a request may be from the relay's.
	MaxClockSkew = 10 * time.Minute

	// historySize is how many requests of one UUID are remembered.
	historySize = 64
)

// A History has the latest requests of one UUID, so that an eavesdropper who repeats one gets no answer. The zero value is
// empty. It is not safe for concurrent use.
type History struct {
	recent []stamp   // The oldest comes first.
	floor  time.Time // Requests up to this time may have been forgotten, and are refused.
}

type stamp struct {
	time  time.Time
	nonce [nonceSize]byte
}

// Add remembers a request that has been verified, and reports whether it is new.
func (h *History) Add(r Request, now time.Time) bool {
	added := stamp{time: r.time(), nonce: r.nonce()}
	if now.Sub(added.time).Abs() > MaxClockSkew || !added.time.After(h.floor) {
		return false
	}
	if slices.ContainsFunc(h.recent, func(s stamp) bool { return s.nonce == added.nonce }) {
		return false
	}
	h.recent = append(h.recent, added)
	slices.SortFunc(h.recent, func(a, b stamp) int { return a.time.Compare(b.time) })
	if len(h.recent) > historySize {
		h.floor = h.recent[0].time
		h.recent = slices.Delete(h.recent, 0, 1)
	}
	return true
}
