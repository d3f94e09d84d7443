package netio

import (
	"bytes"
	"sync/atomic"
	"testing"
)

// A largestWrite records the size of the largest write.
type largestWrite int

func (l *largestWrite) Write(p []byte) (int, error) {
	*l = max(*l, largestWrite(len(p)))
	return len(p), nil
}

func TestACopyMakesDoWithLessWhileBlocksAreSpent(t *testing.T) {
	const size = 4 * MaxCopy
	var blocks Allowance
	blocks.SetLimit(BlockSize)
	for _, want := range []largestWrite{MaxCopy, MaxCopy, mediumBufferSize} {
		if want == mediumBufferSize {
			blocks.Add(BlockSize)
		}
		var got largestWrite
		var count atomic.Int64
		copyWithin(&got, bytes.NewReader(make([]byte, size)), &count, &blocks)
		if got != want || count.Load() != size {
			t.Errorf("%d bytes came in writes of up to %d, want up to %d", count.Load(), got, want)
		}
	}
}
