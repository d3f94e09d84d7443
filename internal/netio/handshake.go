package netio

import (
	"context"
	"io"
	"net"
)

// During runs a handshake on conn. If ctx ends first, or the handshake fails, it closes conn.
func During(ctx context.Context, conn io.Closer, handshake func() error) error {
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

// Unread returns conn with early, bytes that were read from it too soon, put back in front.
func Unread(conn net.Conn, early []byte) net.Conn {
	if len(early) == 0 {
		return conn
	}
	return &unread{conn, early}
}

type unread struct {
	net.Conn
	early []byte
}

func (u *unread) Read(p []byte) (int, error) {
	if len(u.early) == 0 {
		u.early = nil
		return u.Conn.Read(p)
	}
	n := copy(p, u.early)
	u.early = u.early[n:]
	return n, nil
}
