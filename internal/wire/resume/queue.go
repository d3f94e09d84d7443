package resume

import (
	"sync"

	"github.com/tw-tunnel/tw/internal/netio"
)

const chunkSize = 16 << 10

type chunk [chunkSize]byte

var chunkPool = sync.Pool{New: func() any { return new(chunk) }}

// A queue holds the stream's bytes from offset start up to offset end, in pooled chunks. The byte at offset n is at
// index n%chunkSize of its chunk. An empty queue holds no chunk, so an idle stream costs no buffer.
type queue struct {
	start, end uint64
	chunks     []*chunk
	allowance  *netio.Allowance // allowance counts the chunks. It may be nil.
}

func (q *queue) len() int {
	return int(q.end - q.start) //nolint:gosec // It is at most about maxUnacked.
}

// chunkIndex returns the index in q.chunks of the chunk that holds the byte at offset.
func (q *queue) chunkIndex(offset uint64) uint64 {
	return offset/chunkSize - q.start/chunkSize
}

// push appends a copy of p.
func (q *queue) push(p []byte) {
	for len(p) > 0 {
		if len(q.chunks) == 0 || q.end%chunkSize == 0 {
			q.chunks = append(q.chunks, chunkPool.Get().(*chunk))
			q.allowance.Add(chunkSize)
		}
		last := q.chunks[len(q.chunks)-1]
		n := copy(last[q.end%chunkSize:], p)
		p = p[n:]
		q.end += uint64(n) //nolint:gosec // A length is not negative.
	}
}

// copyAt copies the bytes from offset on into p, as many as fit, and returns their number.
func (q *queue) copyAt(p []byte, offset uint64) int {
	p = p[:min(uint64(len(p)), q.end-offset)]
	copied := 0
	for copied < len(p) {
		at := offset + uint64(copied)
		from := q.chunks[q.chunkIndex(at)]
		copied += copy(p[copied:], from[at%chunkSize:])
	}
	return copied
}

// canDrop reports whether offset is within the queue, or at its end.
func (q *queue) canDrop(offset uint64) bool {
	return q.start <= offset && offset <= q.end
}

// drop forgets the bytes before offset, for which canDrop must hold.
func (q *queue) drop(offset uint64) {
	freed := q.chunks
	if offset < q.end {
		freed = q.chunks[:q.chunkIndex(offset)]
	}
	for i, c := range freed {
		chunkPool.Put(c)
		freed[i] = nil
	}
	q.allowance.Add(-len(freed) * chunkSize)
	q.start = offset
	q.chunks = q.chunks[len(freed):]
	if len(q.chunks) == 0 && len(freed) == 1 {
		q.chunks = freed[:0] // With the slice reused, an exchange of small messages allocates nothing.
	}
}
