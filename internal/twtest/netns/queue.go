package netns

import (
	"io"
	"math/rand/v2"
	"time"
)

const (
	// jitterPeriod is how long one draw of the jitter lasts.
	jitterPeriod = 20 * time.Millisecond

	// maxInFlight bounds the packets that each direction of a link holds.
	maxInFlight = 1 << 14
)

// A Link says what happens to packets in each direction. The zero value passes all of them at once.
type Link struct {
	BitsPerSecond float64       // BitsPerSecond is zero if there is no limit.
	Queue         time.Duration // A packet that would wait longer than this for its turn is dropped.
	Delay         time.Duration // Delay is one way.
	Jitter        time.Duration // Up to this much is added to the delay. Packets stay in order.
	Loss          float64       // This share of the packets is lost at random.
}

// A Queue is one direction of a [Link]. It is not safe for concurrent use.
type Queue struct {
	link      Link
	random    *rand.Rand
	inFlight  chan packet
	delivered chan struct{}

	emptyAt    time.Time // emptyAt is when the last queued packet will have been sent.
	extraDelay time.Duration
	drawnAt    time.Time
}

type packet struct {
	data    []byte
	arrival time.Time
}

// NewQueue returns a queue that writes each packet to device when it arrives. The seed decides loss and jitter.
func (l Link) NewQueue(device io.Writer, seed uint64) *Queue {
	q := &Queue{
		link:      l,
		random:    rand.New(rand.NewPCG(seed, 0)), // Runs are to be alike.
		inFlight:  make(chan packet, maxInFlight),
		delivered: make(chan struct{}),
	}
	go func() {
		defer close(q.delivered)
		for p := range q.inFlight {
			time.Sleep(time.Until(p.arrival))
			_, _ = device.Write(p.data) // A link may lose a packet.
		}
	}()
	return q
}

// Send drops the packet, or has it arrive after those before it. The queue keeps data.
func (q *Queue) Send(data []byte) {
	now := time.Now()
	if q.emptyAt.Before(now) {
		q.emptyAt = now
	}
	if q.emptyAt.Sub(now) > q.link.Queue || q.random.Float64() < q.link.Loss {
		return
	}
	if now.Sub(q.drawnAt) > jitterPeriod {
		q.drawnAt = now
		q.extraDelay = time.Duration(q.random.Float64() * float64(q.link.Jitter))
	}
	if q.link.BitsPerSecond > 0 {
		seconds := 8 * float64(len(data)) / q.link.BitsPerSecond
		q.emptyAt = q.emptyAt.Add(time.Duration(seconds * float64(time.Second)))
	}
	q.inFlight <- packet{data: data, arrival: q.emptyAt.Add(q.link.Delay + q.extraDelay)}
}

// Close waits until the packets in flight have arrived.
func (q *Queue) Close() {
	close(q.inFlight)
	<-q.delivered
}
