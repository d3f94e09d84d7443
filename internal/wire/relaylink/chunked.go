package relaylink

import (
	"encoding/binary"
	"io"
	"net"
	"sync"
)

// A Chunked carries the http door's stream over a data connection, which by itself cannot be half-closed. It implements
// netio.End. Each chunk is its length (4 bytes, big-endian) and then its bytes. The length 0 ends that direction.
type Chunked struct {
	conn     net.Conn
	left     uint32 // left is how much of the current chunk is still unread.
	gone     chan struct{}
	goneOnce sync.Once
}

// NewChunked returns a stream over conn. Closing it closes conn.
func NewChunked(conn net.Conn) *Chunked {
	return &Chunked{conn: conn, gone: make(chan struct{})}
}

// Read returns io.EOF only if the peer has called CloseWrite. After that, it must not be called again.
func (c *Chunked) Read(p []byte) (int, error) {
	if c.left == 0 {
		if err := binary.Read(c.conn, binary.BigEndian, &c.left); err != nil {
			return 0, io.ErrUnexpectedEOF
		}
		if c.left == 0 {
			go c.awaitClose()
			return 0, io.EOF
		}
	}
	n, err := c.conn.Read(p[:min(uint64(len(p)), uint64(c.left))])
	c.left -= uint32(n) //nolint:gosec // n is at most c.left.
	if err != nil {
		return n, io.ErrUnexpectedEOF
	}
	return n, nil
}

// awaitClose reads on after the peer's last chunk, when the only thing left to arrive is the connection's end.
func (c *Chunked) awaitClose() {
	_, _ = c.conn.Read(make([]byte, 1))
	c.markGone()
}

func (c *Chunked) markGone() {
	c.goneOnce.Do(func() { close(c.gone) })
}

// Write sends p as one chunk. An empty p ends this direction.
func (c *Chunked) Write(p []byte) (int, error) {
	chunk := binary.BigEndian.AppendUint32(nil, uint32(len(p))) //nolint:gosec // A buffer's length fits.
	chunk = append(chunk, p...)
	if _, err := c.conn.Write(chunk); err != nil {
		return 0, err
	}
	return len(p), nil
}

// CloseWrite ends this direction cleanly.
func (c *Chunked) CloseWrite() error {
	_, err := c.Write(nil)
	return err
}

// Close closes the connection.
func (c *Chunked) Close() error {
	c.markGone()
	return c.conn.Close()
}

// Abort closes the connection. Without a CloseWrite before it, the peer reads an error.
func (c *Chunked) Abort() { c.Close() }

// Gone returns a channel that is closed once either end has closed the connection.
func (c *Chunked) Gone() <-chan struct{} { return c.gone }
