package resume

import "time"

// A window is how much a stream lets be unacknowledged. Too little wastes a long path. Too much fills the buffers
// along it, and every forward then waits behind that queue. So it aims at a round trip a little above the path's
// shortest: it grows while the round trip stays flat, and shrinks when that rises.
type window struct {
	size     int
	promised int // what Pace has allowed, and Write has not seen yet

	marks    []mark
	marked   uint64 // where the last mark was
	markedAt time.Time

	floor    time.Duration // the shortest recent round trip
	floorAt  time.Time
	draining time.Time     // until then the window is halved, to see the floor afresh
	lowest   time.Duration // during that
}

// A mark is a frame that asked to be acknowledged at once.
type mark struct {
	end      uint64
	inFlight int
	at       time.Time
}

const (
	minWindow   = 64 << 10
	firstWindow = 512 << 10
	maxWindow   = 16 << 20

	// slack is the queue that is allowed on any path, so that a busy processor is not taken for a full link.
	slack = 4 * time.Millisecond

	// floorLife is how long a floor is believed. The route may have changed, or others may now keep a queue on it.
	floorLife = 10 * time.Second
)

// reset forgets the path.
func (w *window) reset() { *w = window{size: firstWindow} }

func (w *window) target() time.Duration { return w.floor*3/2 + slack }

func (w *window) inFlight() int { return int(float64(w.size) * float64(w.floor) / float64(w.target())) }

// mark reports whether the frame that ends at sent is to ask for an acknowledgement, and notes it if so.
// A few are timed in each window, and one now and then when little flows.
func (w *window) mark(sent, acked uint64, now time.Time, wanted bool) bool {
	due := sent-w.marked >= uint64(w.size/4) //nolint:gosec // a size
	stale := len(w.marks) == 0 && now.Sub(w.markedAt) > time.Second
	// A frame with nothing new is not timed: any frame that is already on its way would seem to answer it.
	if (due || stale || wanted) && sent > max(w.marked, acked) {
		w.markedAt = now
		w.marks, w.marked = append(w.marks, mark{sent, int(sent - acked), now}), sent //nolint:gosec // at most about maxHeld
		return true
	}
	return wanted
}

// acknowledged adjusts the window by the marks up to count, and reports whether there were any.
func (w *window) acknowledged(count uint64, now time.Time) bool {
	var last mark
	for len(w.marks) > 0 && w.marks[0].end <= count {
		last, w.marks = w.marks[0], w.marks[1:]
	}
	if last.at.IsZero() {
		return false
	}
	trip := max(now.Sub(last.at), time.Microsecond)
	if w.trackFloor(trip, now) {
		return true
	}
	// In one round trip the path delivered what was in flight. This much would make the trip the target.
	fits := int(min(float64(last.inFlight)*float64(w.target())/float64(trip), maxWindow))
	switch {
	case trip < w.floor*9/8:
		w.size = max(w.size, fits, 2*last.inFlight)
	case trip < w.target():
		w.size = max(w.size, fits)
	case last.inFlight >= w.size/2: // otherwise the queue is not of this stream's making
		w.size = (w.size + fits) / 2
	}
	w.size = min(max(w.size, minWindow), maxWindow)
	return true
}

// trackFloor reports whether the window is being drained.
func (w *window) trackFloor(trip time.Duration, now time.Time) bool {
	switch {
	case !w.draining.IsZero():
		if w.lowest = min(w.lowest, trip); now.Before(w.draining) {
			return true
		}
		w.floor, w.floorAt, w.draining, w.size = w.lowest, now, time.Time{}, min(2*w.size, maxWindow)
	case w.floor == 0 || trip < w.floor*9/8+time.Millisecond:
		if w.floorAt = now; w.floor == 0 || trip < w.floor {
			w.floor = trip
		}
	case now.Sub(w.floorAt) > floorLife:
		w.draining, w.lowest, w.size = now.Add(2*trip), trip, w.size/2
		return true
	}
	return false
}
