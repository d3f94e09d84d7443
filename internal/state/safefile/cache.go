package safefile

import (
	"bytes"
	"errors"
	"io/fs"
	"sync"
)

// A Cache reads a file each time that it is needed, and parses it only when its bytes have changed.
// Its exported fields must not change after the first Read.
type Cache[T any] struct {
	Path  string
	Limit int64 // A larger file is refused.
	// Parse is also given its last result, or at first the zero value. It must not keep raw.
	Parse func(last T, raw []byte) T

	mu     sync.Mutex
	valid  bool // parsed is the result for last.
	parsed T
	last   bytes.Buffer
	fresh  bytes.Buffer
}

// Read returns the file as it is now, parsed. A missing file is an empty one.
func (c *Cache[T]) Read() (T, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.fresh.Reset()
	err := ReadRaw(&c.fresh, c.Path, c.Limit)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		var zero T
		return zero, err
	}
	if !c.valid || !bytes.Equal(c.fresh.Bytes(), c.last.Bytes()) {
		c.parsed = c.Parse(c.parsed, c.fresh.Bytes())
		c.valid = true
		c.last, c.fresh = c.fresh, c.last
	}
	return c.parsed, nil
}
