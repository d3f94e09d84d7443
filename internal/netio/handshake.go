package netio

import (
	"context"
	"io"
	"net"
)

// RunHandshake runs handshake, which uses conn, and interrupts it by closing conn if ctx ends first. The error is then the
// cause of ctx. Whenever it returns an error, conn is closed.
func RunHandshake(ctx context.Context, conn io.Closer, handshake func() error) error {
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	err := handshake()
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		conn.Close()
	}
	return err
}

// Unread returns a connection that yields early, bytes that were read from conn too soon, and then reads on from conn.
func Unread(conn net.Conn, early []byte) net.Conn {
	if len(early) == 0 {
		return conn
	}
	return &prefixedConn{Conn: conn, prefix: early}
}

type prefixedConn struct {
	net.Conn
	prefix []byte
}

func (c *prefixedConn) Read(p []byte) (int, error) {
	if len(c.prefix) == 0 {
		c.prefix = nil // An empty slice would keep its buffer alive.
		return c.Conn.Read(p)
	}
	n := copy(p, c.prefix)
	c.prefix = c.prefix[n:]
	return n, nil
}
