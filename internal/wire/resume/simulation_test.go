package resume

import (
	"container/heap"
	"math/rand/v2"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
)

// A simulation runs two windows against each other in virtual time. It stands in for Stream, and for TCP beneath, which
// delivers everything in order.
type simulation struct {
	now    time.Duration
	events eventQueue
	random *rand.Rand
	ends   [2]*simulatedEnd
}

var simulationStart = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

type event struct {
	at    time.Duration
	order int
	run   func()
}

type eventQueue struct {
	events []event
	added  int
}

func (q *eventQueue) Len() int      { return len(q.events) }
func (q *eventQueue) Swap(i, j int) { q.events[i], q.events[j] = q.events[j], q.events[i] }
func (q *eventQueue) Push(e any)    { q.events = append(q.events, e.(event)) }

func (q *eventQueue) Less(i, j int) bool {
	a := &q.events[i]
	b := &q.events[j]
	return a.at < b.at || a.at == b.at && a.order < b.order
}

func (q *eventQueue) Pop() any {
	last := q.events[len(q.events)-1]
	q.events = q.events[:len(q.events)-1]
	return last
}

// newSimulation joins two ends. Without clocks, the second tells no times, like the first release.
func newSimulation(seed uint64, path conditions, withClocks bool) *simulation {
	sim := &simulation{random: rand.New(rand.NewPCG(seed, 1))}
	for i := range sim.ends {
		end := &simulatedEnd{sim: sim, link: simulatedLink{conditions: path}, tellsTime: true}
		end.window.reset()
		end.clockOffset = time.Duration(sim.random.Int64N(int64(time.Hour)))
		end.clockDrift = (sim.random.Float64() - 0.5) * 200e-6
		sim.ends[i] = end
	}
	sim.ends[1].tellsTime = withClocks
	sim.ends[0].peer = sim.ends[1]
	sim.ends[1].peer = sim.ends[0]
	return sim
}

func (sim *simulation) at(when time.Duration, run func()) {
	sim.events.added++
	heap.Push(&sim.events, event{at: when, order: sim.events.added, run: run})
}

func (sim *simulation) runFor(duration time.Duration) {
	end := sim.now + duration
	for sim.events.Len() > 0 && sim.events.events[0].at <= end {
		next := heap.Pop(&sim.events).(event)
		sim.now = next.at
		next.run()
	}
	sim.now = end
}

func (sim *simulation) setConditions(path conditions) {
	for _, end := range sim.ends {
		end.link.conditions = path
	}
}

// conditions describe a path, alike in both directions.
type conditions struct {
	rate   float64 // rate is in bytes a second.
	rtt    time.Duration
	jitter time.Duration // Up to this much is added in each direction.
	stalls float64       // This many times in each round trip, a loss holds up delivery for one more.
}

// A simulatedLink is one direction of a path.
type simulatedLink struct {
	conditions
	emptyAt     time.Duration
	lastArrival time.Duration
	extraDelay  time.Duration
	drawnAt     time.Duration
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

// send returns when n bytes that are sent now arrive.
func (l *simulatedLink) send(sim *simulation, n int) time.Duration {
	sending := seconds(float64(n) / l.rate)
	l.emptyAt = max(l.emptyAt, sim.now) + sending
	if l.emptyAt-l.drawnAt > 20*time.Millisecond {
		l.drawnAt = l.emptyAt
		l.extraDelay = seconds(sim.random.Float64() * l.jitter.Seconds())
	}
	arrival := l.emptyAt + l.rtt/2 + l.extraDelay
	if sim.random.Float64() < l.stalls*float64(sending)/float64(l.rtt) {
		arrival += l.rtt
	}
	l.lastArrival = max(l.lastArrival, arrival)
	return l.lastArrival
}

type simulatedEnd struct {
	sim  *simulation
	peer *simulatedEnd
	link simulatedLink // link leads to the peer.

	tellsTime   bool
	clockOffset time.Duration
	clockDrift  float64

	window   window
	bulk     bool // bulk says that there is always more to send.
	pausing  bool
	sent     uint64
	acked    uint64
	received uint64
	asked    bool // asked says that the blocked writer has asked for an acknowledgement since it last woke.
}

func (e *simulatedEnd) clock() time.Time {
	return simulationStart.Add(e.sim.now + e.clockOffset + seconds(e.sim.now.Seconds()*e.clockDrift))
}

func (e *simulatedEnd) setBulk(on bool) {
	e.bulk = on
	e.asked = false
	e.fill()
}

// fill writes as a writer does that calls Pace.
func (e *simulatedEnd) fill() {
	if !e.bulk {
		return
	}
	for e.sent == e.acked || int(e.sent-e.acked) < e.window.limit() {
		if pause := e.window.pause(e.clock()); pause > 0 {
			e.fillAfter(pause)
			return
		}
		n := min(netio.MaxCopy, e.window.maxWrite())
		e.window.countWrite(n, e.clock())
		e.write(n)
	}
	if !e.asked && e.window.needsAck() {
		e.asked = true
		e.sendFrame(0, true, time.Time{})
	}
}

func (e *simulatedEnd) fillAfter(pause time.Duration) {
	if e.pausing {
		return
	}
	e.pausing = true
	e.sim.at(e.sim.now+pause+time.Microsecond, func() {
		e.pausing = false
		e.fill()
	})
}

func (e *simulatedEnd) write(n int) {
	for n > 0 {
		length := min(n, e.window.startFrame(netio.MaxCopy, int(e.sent-e.acked), e.clock()))
		n -= length
		e.sent += uint64(length)
		e.sendFrame(length, e.window.startProbe(e.sent, e.acked, e.clock(), false), time.Time{})
	}
}

func (e *simulatedEnd) sendFrame(length int, wantAck bool, arrivedAt time.Time) {
	answer := ack{received: e.received, arrivedAt: arrivedAt}
	// A frame's header is ahead of its payload.
	e.sim.at(e.link.send(e.sim, headerSize), func() { e.peer.handleAck(answer) })
	if length > 0 || wantAck {
		e.sim.at(e.link.send(e.sim, length), func() { e.peer.handlePayload(length, wantAck) })
	}
}

func (e *simulatedEnd) handleAck(a ack) {
	if a.received > e.acked {
		e.acked = a.received
		e.asked = false
	}
	e.window.handleAck(a, e.sent, e.clock())
	e.fill()
}

func (e *simulatedEnd) handlePayload(length int, wantAck bool) {
	e.received += uint64(length)
	if !wantAck {
		return
	}
	var arrivedAt time.Time
	if e.tellsTime && length > 0 {
		arrivedAt = e.clock()
	}
	e.sendFrame(0, false, arrivedAt)
}

// typeFor sends keystrokes, and the pings of a session with open forwards.
func (e *simulatedEnd) typeFor(duration time.Duration) {
	sim := e.sim
	for at := time.Duration(0); at < duration; at += seconds(0.05 + 0.6*sim.random.Float64()) {
		sim.at(sim.now+at, func() { e.write(80) })
		if sim.random.IntN(3) == 0 {
			sim.at(sim.now+at+seconds(0.1*sim.random.Float64()), func() { e.sendFrame(0, true, time.Time{}) })
		}
	}
}

// startRival has a transfer share e's link until the result is called. Like Reno, it fills a buffer of that length by its
// share, halves its window, and grows again.
func (e *simulatedEnd) startRival(buffer time.Duration) (stop func()) {
	const (
		chunks     = 32 // The rival's window goes out in this many pieces.
		roundTrips = 60 // It regains its full window in this many.
	)
	sim := e.sim
	full := e.link.rate * (e.link.rtt + buffer).Seconds() / 2
	size := full / 2
	stopped := false
	var sendChunk func()
	sendChunk = func() {
		if stopped {
			return
		}
		size += full / 2 / roundTrips / chunks
		if size > full {
			size = full / 2
		}
		sim.at(e.link.send(sim, int(size/chunks))+e.link.rtt/2, sendChunk)
	}
	for range chunks {
		sendChunk()
	}
	return func() { stopped = true }
}

// An outcome is what one end has achieved in a stretch of time.
type outcome struct {
	rate  float64
	queue time.Duration // queue is the mean wait at the link.
}

func (sim *simulation) measure(duration time.Duration) (outcomes [2]outcome) {
	const steps = 200
	before := [2]uint64{sim.ends[1].received, sim.ends[0].received}
	for range steps {
		sim.runFor(duration / steps)
		for i, end := range sim.ends {
			outcomes[i].queue += max(end.link.emptyAt-sim.now, 0) / steps
		}
	}
	for i, end := range sim.ends {
		outcomes[i].rate = float64(end.peer.received-before[i]) / duration.Seconds()
	}
	return outcomes
}
