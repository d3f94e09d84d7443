package carrier

import (
	"net"
	"sync"

	"github.com/tw-tunnel/tw/internal/netio"
)

// TLS makes a system call for each record of 16 KiB, which costs more than encrypting it. So a socket beneath TLS
// is a blockConn, and the stream on top a gathered, and together they move many records in one call. Neither holds
// a large buffer while the stream is idle.

// maxRecord is more than the longest TLS record.
const maxRecord = 17 << 10

// A blockConn is a socket that reads ahead, and that can hold writes back.
type blockConn struct {
	net.Conn

	// The reader's own.
	bulk  bool // the last read suggests that more is waiting
	block *netio.Block
	ahead []byte // in block

	mu     sync.Mutex
	corked bool
	held   *netio.Block
	length int // of held
}

func (c *blockConn) Read(p []byte) (int, error) {
	if len(c.ahead) == 0 && !c.bulk {
		n, err := c.Conn.Read(p)
		c.bulk = n == len(p) && n >= maxRecord/4
		return n, err
	}
	if len(c.ahead) == 0 {
		c.block = netio.GetBlock()
		n, err := c.Conn.Read(c.block[:])
		if c.ahead, c.bulk = c.block[:n], n >= maxRecord/4; n == 0 {
			c.release()
			return 0, err
		}
	}
	n := copy(p, c.ahead)
	if c.ahead = c.ahead[n:]; len(c.ahead) == 0 {
		c.release()
	}
	return n, nil
}

func (c *blockConn) release() {
	c.block.Free()
	c.block, c.ahead = nil, nil
}

func (c *blockConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.length+len(p) > netio.BlockSize {
		if err := c.flush(); err != nil {
			return 0, err
		}
	}
	if !c.corked || len(p) > netio.BlockSize {
		return c.Conn.Write(p)
	}
	if c.held == nil {
		c.held = netio.GetBlock()
	}
	c.length += copy(c.held[c.length:], p)
	return len(p), nil
}

func (c *blockConn) flush() (err error) {
	if c.held != nil {
		_, err = c.Conn.Write(c.held[:c.length])
		c.held.Free()
		c.held, c.length = nil, 0
	}
	return err
}

// cork holds writes back, or lets them go.
func (c *blockConn) cork(on bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.corked = on
	return c.flush()
}

// A gathered is a stream that runs, through TLS and perhaps WebSocket, over a blockConn.
type gathered struct {
	net.Conn
	socket *blockConn
}

// Read goes on for as long as a whole record is sure to be at hand.
func (g *gathered) Read(p []byte) (int, error) {
	n, err := g.Conn.Read(p)
	for err == nil && n < len(p) && len(g.socket.ahead) >= maxRecord {
		var more int
		more, err = g.Conn.Read(p[n:])
		n += more
	}
	return n, err
}

func (g *gathered) Write(p []byte) (int, error) {
	const oneRecord = 4000 // WebSocket writes in pieces of 4 KiB
	if len(p) <= oneRecord {
		return g.Conn.Write(p)
	}
	_ = g.socket.cork(true) // nothing is held yet
	n, err := g.Conn.Write(p)
	if flushErr := g.socket.cork(false); err == nil && flushErr != nil {
		return 0, flushErr
	}
	return n, err
}

// Close sends neither TLS's nor WebSocket's farewell, which can block for seconds on a peer that has stopped
// reading. SSH, inside, detects truncation itself.
func (g *gathered) Close() error { return g.socket.Close() }
