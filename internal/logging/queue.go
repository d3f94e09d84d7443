package logging

import (
	"bytes"
	"context"
	"io"
	"sync"
)

// queueSize is how many bytes a Queue holds for an output that has fallen behind.
const queueSize = 2 << 20

// A Queue is a writer that never waits and never fails, so that a stalled pipe or a stopped terminal cannot hold up
// those who log. It passes each write on whole and in order, or drops it whole. It is safe for concurrent use.
type Queue struct {
	out    io.Writer
	report func(dropped int)

	mu      sync.Mutex
	waiting [][]byte
	size    int           // size counts the bytes that are waiting, and those that are being written.
	dropped int           // dropped counts the writes that were lost since the last report.
	drained chan struct{} // drained is closed when the goroutine that writes ends. It is nil while there is none.
}

// NewQueue returns a queue in front of out. Once out has caught up after a loss, report is told how many writes were
// dropped. It may write to the queue.
func NewQueue(out io.Writer, report func(dropped int)) *Queue {
	return &Queue{out: out, report: report}
}

// Write queues a copy of p, or drops p if the queue is full.
func (q *Queue) Write(p []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.size+len(p) > queueSize {
		q.dropped++
		return len(p), nil
	}
	q.waiting = append(q.waiting, bytes.Clone(p))
	q.size += len(p)
	if q.drained == nil {
		q.drained = make(chan struct{})
		go q.drain()
	}
	return len(p), nil
}

// Flush waits until the queue is empty, or ctx ends.
func (q *Queue) Flush(ctx context.Context) {
	q.mu.Lock()
	drained := q.drained
	q.mu.Unlock()
	if drained == nil {
		return
	}
	select {
	case <-drained:
	case <-ctx.Done():
	}
}

func (q *Queue) drain() {
	for {
		text, ok := q.next()
		if !ok {
			return
		}
		_, err := q.out.Write(text)
		if dropped := q.finish(text, err); dropped > 0 {
			q.report(dropped)
		}
	}
}

// next takes the oldest write. If there is none, the caller must return, and the next write starts another goroutine.
func (q *Queue) next() (text []byte, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 {
		q.waiting = nil
		close(q.drained)
		q.drained = nil
		return nil, false
	}
	text = q.waiting[0]
	q.waiting[0] = nil
	q.waiting = q.waiting[1:]
	return text, true
}

// finish frees the room of a write that has ended with err, and returns how many drops to report now.
// A report waits until the output works and the queue has room, since it would otherwise be lost too.
func (q *Queue) finish(text []byte, err error) (dropped int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.size -= len(text)
	if err != nil {
		q.dropped++
		return 0
	}
	if q.size > queueSize/2 {
		return 0
	}
	dropped = q.dropped
	q.dropped = 0
	return dropped
}
