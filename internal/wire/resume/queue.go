package resume

import "sync"

const chunkSize = 16 << 10

type chunk [chunkSize]byte

var chunks = sync.Pool{New: func() any { return new(chunk) }}

// A queue holds the stream's bytes from start to end. Byte n is at n%chunkSize of its chunk. Empty, it holds none.
type queue struct {
	start, end uint64
	chunks     []*chunk
}

func (q *queue) len() int { return int(q.end - q.start) } //nolint:gosec // at most about maxHeld

func (q *queue) push(p []byte) {
	for len(p) > 0 {
		if len(q.chunks) == 0 || q.end%chunkSize == 0 {
			q.chunks = append(q.chunks, chunks.Get().(*chunk))
		}
		n := copy(q.chunks[len(q.chunks)-1][q.end%chunkSize:], p)
		p, q.end = p[n:], q.end+uint64(n) //nolint:gosec // a length
	}
}

// copyAt copies the bytes from offset on into p, and returns how many.
func (q *queue) copyAt(p []byte, offset uint64) (n int) {
	p = p[:min(uint64(len(p)), q.end-offset)]
	for n < len(p) {
		at := offset + uint64(n)
		n += copy(p[n:], q.chunks[at/chunkSize-q.start/chunkSize][at%chunkSize:])
	}
	return n
}

// drop forgets the bytes before offset.
func (q *queue) drop(offset uint64) {
	spent := q.chunks
	if offset < q.end {
		spent = q.chunks[:offset/chunkSize-q.start/chunkSize]
	}
	for i, c := range spent {
		chunks.Put(c)
		spent[i] = nil
	}
	if q.start, q.chunks = offset, q.chunks[len(spent):]; len(q.chunks) == 0 && len(spent) == 1 {
		q.chunks = spent[:0] // an exchange of small messages then allocates nothing
	}
}
