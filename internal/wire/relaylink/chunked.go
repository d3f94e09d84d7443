package relaylink

import (
	"encoding/binary"
	"io"
	"net"
	"sync"
)

// A Chunked carries the http door's stream over a data connection, which by itself cannot be half closed. Each chunk
// is its length in 4 bytes, and then its bytes; the length 0 ends that direction. It implements pipe.End.
type Chunked struct {
	conn net.Conn
	left uint32 // of the chunk being read
	gone chan struct{}
	once sync.Once
}

// NewChunked takes conn over.
func NewChunked(conn net.Conn) *Chunked { return &Chunked{conn: conn, gone: make(chan struct{})} }

// Read returns io.EOF only for an orderly end, after which it must not be called again.
func (c *Chunked) Read(p []byte) (n int, err error) {
	if c.left == 0 {
		if err = binary.Read(c.conn, binary.BigEndian, &c.left); err == nil && c.left == 0 {
			go func() { // nothing more is due but the close
				_, _ = c.conn.Read(make([]byte, 1))
				c.once.Do(func() { close(c.gone) })
			}()
			return 0, io.EOF
		}
	}
	if err == nil {
		n, err = c.conn.Read(p[:min(uint64(len(p)), uint64(c.left))])
		c.left -= uint32(n) //nolint:gosec // at most c.left
	}
	if err != nil {
		return n, io.ErrUnexpectedEOF
	}
	return n, nil
}

func (c *Chunked) Write(p []byte) (int, error) {
	if _, err := c.conn.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(p))), p...)); err != nil { //nolint:gosec // a buffer's length
		return 0, err
	}
	return len(p), nil
}

// CloseWrite ends this direction in good order.
func (c *Chunked) CloseWrite() error {
	_, err := c.Write(nil)
	return err
}

// Close closes the connection.
func (c *Chunked) Close() error {
	c.once.Do(func() { close(c.gone) })
	return c.conn.Close()
}

// Abort is Close: without CloseWrite before it, the peer sees an error.
func (c *Chunked) Abort() { c.Close() }

// Gone is closed once either end has closed.
func (c *Chunked) Gone() <-chan struct{} { return c.gone }
