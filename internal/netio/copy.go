package netio

import (
	"errors"
	"io"
	"sync"
	"sync/atomic"
)

const (
	// MaxCopy is the most that [Copy] reads or writes in one call.
	MaxCopy = 256 << 10

	// BlockSize leaves room for the headers that lower layers add to MaxCopy bytes.
	BlockSize = MaxCopy + 4<<10

	// smallBufferSize is all the memory that a copy holds while little data flows.
	smallBufferSize = 2 << 10

	// mediumBufferSize is what a busy copy makes do with when it may have no Block.
	mediumBufferSize = 32 << 10

	// maxDiscard is well above what a tunnel can hold.
	maxDiscard = 64 << 20
)

// A Block is a large buffer from a pool.
type Block [BlockSize]byte

var blockPool = sync.Pool{New: func() any { return new(Block) }}

var mediumPool = sync.Pool{New: func() any { return new([mediumBufferSize]byte) }}

// GetBlock takes a block from the pool. It still holds whatever its last user left in it.
func GetBlock() *Block { return blockPool.Get().(*Block) }

// Free returns the block to the pool. The caller must not use it afterwards.
func (b *Block) Free() { blockPool.Put(b) }

// Copy copies from src to dst until src ends or either fails, and adds the bytes to count as it writes them.
// The end of src is not an error. Copy holds a [Block] only while each read would fill its small buffer.
func Copy(dst io.Writer, src io.Reader, count *atomic.Int64) (readErr, writeErr error) {
	return copyWithin(dst, src, count, nil)
}

// copyWithin is [Copy], but counts its Block against blocks, and uses a smaller buffer while that is spent.
func copyWithin(dst io.Writer, src io.Reader, count *atomic.Int64, blocks *Allowance) (readErr, writeErr error) {
	small := make([]byte, smallBufferSize)
	bulk := false
	for readErr == nil && writeErr == nil {
		var n int
		switch {
		case !bulk:
			n, readErr, writeErr = copyOnce(dst, src, small)
		case blocks.Spent():
			medium := mediumPool.Get().(*[mediumBufferSize]byte)
			n, readErr, writeErr = copyOnce(dst, src, medium[:])
			mediumPool.Put(medium)
		default:
			blocks.Add(BlockSize)
			block := GetBlock()
			n, readErr, writeErr = copyOnce(dst, src, block[:MaxCopy])
			block.Free()
			blocks.Add(-BlockSize)
		}
		count.Add(int64(n))
		bulk = n >= smallBufferSize
	}
	if errors.Is(readErr, io.EOF) {
		return nil, writeErr
	}
	return readErr, writeErr
}

// copyOnce reads once, and writes what it got, even if the read also returned an error.
func copyOnce(dst io.Writer, src io.Reader, buf []byte) (written int, readErr, writeErr error) {
	n, readErr := src.Read(buf)
	if n <= 0 {
		return 0, readErr, nil
	}
	written, writeErr = dst.Write(buf[:n])
	return written, readErr, writeErr
}

// Discard reads and drops what src still sends once nobody takes it, since a peer that is blocked in its own write would
// never read what is left for it. It gives up on a peer that sends without end.
func Discard(src io.Reader) {
	_, _ = io.CopyN(io.Discard, src, maxDiscard) // An error ends it just as io.EOF does.
}
