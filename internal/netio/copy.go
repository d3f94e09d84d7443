package netio

import (
	"errors"
	"io"
	"sync"
	"sync/atomic"
)

const (
	// Piece is the most that is copied at a time.
	Piece = 256 << 10

	// BlockSize leaves room for what the layers beneath add to a Piece.
	BlockSize = Piece + 4<<10

	// smallSize is all that a copy holds while little flows.
	smallSize = 2 << 10
)

// A Block is a large buffer from a pool.
type Block [BlockSize]byte

var blocks = sync.Pool{New: func() any { return new(Block) }}

// GetBlock returns a block, whose content is whatever its last user left.
func GetBlock() *Block { return blocks.Get().(*Block) }

// Free gives the block back.
func (b *Block) Free() { blocks.Put(b) }

// Copy copies until src ends, adding to count as it goes, and says which side failed, if one did.
// It takes a Block only while reads come large.
func Copy(dst io.Writer, src io.Reader, count *atomic.Int64) (readErr, writeErr error) {
	small := make([]byte, smallSize)
	for bulk := false; readErr == nil && writeErr == nil; {
		var n int
		if bulk {
			block := GetBlock()
			n, readErr, writeErr = copyOnce(dst, src, block[:Piece])
			block.Free()
		} else {
			n, readErr, writeErr = copyOnce(dst, src, small)
		}
		count.Add(int64(n))
		bulk = n >= smallSize
	}
	if errors.Is(readErr, io.EOF) {
		readErr = nil
	}
	return readErr, writeErr
}

func copyOnce(dst io.Writer, src io.Reader, buf []byte) (n int, readErr, writeErr error) {
	if n, readErr = src.Read(buf); n > 0 {
		n, writeErr = dst.Write(buf[:n])
	}
	return n, readErr, writeErr
}
