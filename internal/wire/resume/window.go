package resume

import "time"

// The window is how many bytes a stream lets be unacknowledged before Pace blocks. It is the sender's own affair, and
// never appears on the wire.
//
// A window that is too small wastes a long path. One that is too large fills the buffers along the path, and every
// forward of the session then waits behind that queue. The round-trip time (RTT) tells the two apart: it stays at its
// minimum until the path is full, and then rises with each further byte. So the window aims at an RTT a little above
// the minimum, in four steps:
//
//  1. Measure (startProbe). About four frames in each window are probes. They ask to be acknowledged at once, and the
//     window notes when each left and how many bytes were in flight.
//  2. Track the minimum (trackMinRTT). The lowest RTT stands for the path with empty queues. The target is one and a
//     half times that, plus rttSlack.
//  3. Resize (resize). A probe shows that the path delivers inFlight bytes in one RTT. At that rate, a window of
//     inFlight * target / RTT would give the target RTT. Below the target the window grows to that ideal size, or
//     doubles if there is no queue at all. Above the target it moves halfway down to the ideal.
//  4. Drain (startDrain, continueDrain). A stream that keeps a queue never sees the minimum again, and could not tell
//     that the route has changed. So once the minimum is minRTTLifetime old, the window is halved for two round trips,
//     the lowest RTT of that time becomes the minimum, and the window is doubled again.
//
// For example, with a minimum of 40 ms the target is 64 ms. A probe that left with 1 MiB in flight and took 128 ms
// gives an ideal of 512 KiB, and a window of 1 MiB shrinks to 768 KiB.
//
// The only signal is delay, so jitter and other people's queues look like this stream's own queue.
const (
	minWindow     = 64 << 10
	initialWindow = 512 << 10
	maxWindow     = 16 << 20

	// probesPerWindow is how often the RTT is measured while the window is in full use.
	probesPerWindow = 4

	// idleProbeInterval is how often the RTT is measured while little data flows.
	idleProbeInterval = time.Second

	// rttSlack is the queueing delay that is allowed on any path, so that a busy processor is not taken for a full link.
	rttSlack = 4 * time.Millisecond

	// minRTTLifetime is how long a minimum is trusted without being seen again. The route may have changed, or others
	// may now keep a queue on it.
	minRTTLifetime = 10 * time.Second
)

// A window holds the size, and the measurements behind it, for one carrier. Stream.mu guards it.
type window struct {
	// size is the window in bytes. Only a drain takes it below minWindow.
	size int

	// reserved is what Pace has allowed and Write has not seen yet. It keeps several writers from all taking the same
	// room. Any progress in acknowledgements clears it, so a reservation that is never used does not last.
	reserved int

	probes       []probe   // probes are those not yet acknowledged, oldest first.
	lastProbeEnd uint64    // lastProbeEnd is the end of the latest probe, acknowledged or not.
	lastProbeAt  time.Time // lastProbeAt is when the latest probe was sent.

	minRTT       time.Duration // minRTT is the shortest recent round trip; zero before the first is measured.
	minRTTSeenAt time.Time     // minRTTSeenAt is when a round trip last came close to minRTT.

	drainUntil  time.Time     // drainUntil is when the drain may end; zero while there is none.
	drainMinRTT time.Duration // drainMinRTT is the shortest round trip of this drain.
}

// A probe is a frame whose round trip is being timed.
type probe struct {
	end      uint64 // end is the offset in the stream after the frame's last byte.
	inFlight int    // inFlight is how many bytes were sent and unacknowledged, with this frame's.
	sentAt   time.Time
}

// reset forgets all that is known of the path.
func (w *window) reset() {
	*w = window{size: initialWindow}
}

// targetRTT returns the round-trip time that the window aims at.
func (w *window) targetRTT() time.Duration {
	return w.minRTT*3/2 + rttSlack
}

// pathCapacity estimates the bandwidth-delay product: the window, less the part that waits in queues.
func (w *window) pathCapacity() int {
	return int(float64(w.size) * float64(w.minRTT) / float64(w.targetRTT()))
}

// maxWrite returns the most that Pace allows at a time, so that one write cannot take the whole window.
func (w *window) maxWrite() int {
	return max(w.size/4, minWindow/2)
}

// startProbe reports whether the frame that ends at offset sent is to be a probe, and starts timing it if so.
// The peer has acknowledged up to offset acked. wantAck says that the frame asks for an acknowledgement in any case.
//
// The frame must have payload. An acknowledgement that is already on its way could seem to answer an empty one, and
// that false minimum would keep the window at its smallest.
func (w *window) startProbe(sent, acked uint64, now time.Time, wantAck bool) bool {
	dueByBytes := sent-w.lastProbeEnd >= uint64(w.size/probesPerWindow) //nolint:gosec // A size is not negative.
	dueByTime := len(w.probes) == 0 && now.Sub(w.lastProbeAt) > idleProbeInterval
	if !dueByBytes && !dueByTime && !wantAck {
		return false
	}
	inFlight := int(sent - acked) //nolint:gosec // It is at most about maxUnacked.
	w.probes = append(w.probes, probe{end: sent, inFlight: inFlight, sentAt: now})
	w.lastProbeEnd = sent
	w.lastProbeAt = now
	return true
}

// handleAck takes the news that the peer has received up to offset acked, and reports whether that answers a probe.
// If it answers several, only the newest is a measurement.
func (w *window) handleAck(acked uint64, now time.Time) bool {
	var newest probe
	for len(w.probes) > 0 && w.probes[0].end <= acked {
		newest = w.probes[0]
		w.probes = w.probes[1:]
	}
	if newest.sentAt.IsZero() {
		return false
	}
	rtt := max(now.Sub(newest.sentAt), time.Microsecond) // A coarse clock could make it zero.
	if draining := w.trackMinRTT(rtt, now); !draining {
		w.resize(rtt, newest.inFlight)
	}
	return true
}

// resize adjusts the size to one measurement: the path delivered inFlight bytes in rtt.
func (w *window) resize(rtt time.Duration, inFlight int) {
	ideal := int(min(float64(inFlight)*float64(w.targetRTT())/float64(rtt), maxWindow))
	switch {
	case rtt < w.emptyQueueRTT():
		// There is no queue, so the path may carry far more.
		w.size = max(w.size, ideal, 2*inFlight)
	case rtt < w.targetRTT():
		// The queue is shorter than allowed.
		w.size = max(w.size, ideal)
	case inFlight >= w.size/2:
		// The queue is too long. With less than half of the window in use, it would not be of this stream's making.
		w.size = (w.size + ideal) / 2
	}
	w.size = min(max(w.size, minWindow), maxWindow)
}

// emptyQueueRTT returns the round-trip time below which the path counts as having no queue.
func (w *window) emptyQueueRTT() time.Duration {
	return w.minRTT * 9 / 8
}

// trackMinRTT updates the minimum with one measurement. While it reports draining, the size must be left alone.
func (w *window) trackMinRTT(rtt time.Duration, now time.Time) (draining bool) {
	switch {
	case !w.drainUntil.IsZero():
		w.continueDrain(rtt, now)
	case w.minRTT == 0 || rtt < w.minRTT:
		w.minRTT = rtt
		w.minRTTSeenAt = now
	case rtt < w.emptyQueueRTT()+time.Millisecond:
		// This is close enough to confirm the minimum.
		w.minRTTSeenAt = now
	case now.Sub(w.minRTTSeenAt) > minRTTLifetime:
		w.startDrain(rtt, now)
	}
	return !w.drainUntil.IsZero()
}

// startDrain halves the window for two round trips, so that this stream's queue empties.
func (w *window) startDrain(rtt time.Duration, now time.Time) {
	w.drainUntil = now.Add(2 * rtt)
	w.drainMinRTT = rtt
	w.size /= 2
}

// continueDrain takes a measurement during a drain. Once the time is up, it adopts the new minimum and restores the size.
func (w *window) continueDrain(rtt time.Duration, now time.Time) {
	w.drainMinRTT = min(w.drainMinRTT, rtt)
	if now.Before(w.drainUntil) {
		return
	}
	w.minRTT = w.drainMinRTT
	w.minRTTSeenAt = now
	w.drainUntil = time.Time{}
	w.size = min(2*w.size, maxWindow)
}
