// Package pipe copies bytes between two streams.
package pipe

import (
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
)

// A Stream is one end of a forward.
type Stream interface {
	io.ReadWriteCloser

	// CloseWrite ends the outgoing direction in good order.
	CloseWrite() error

	// Abort closes the stream so that its peer sees an error, not an end.
	Abort()
}

// TCP makes a Stream of a TCP connection.
func TCP(conn *net.TCPConn) Stream { return tcpStream{conn} }

type tcpStream struct{ *net.TCPConn }

func (s tcpStream) Abort() {
	_ = s.SetLinger(0) // fails only on a closed socket
	s.Close()
}

// A Meter counts a forward's bytes: Up from the user to the target, Down back.
type Meter struct{ Up, Down atomic.Int64 }

// Forward copies between a socket and the tunnel's end of it until both directions have ended, then closes both.
// Half-close passes through, and a failure on one side aborts the other. gone is closed once the tunnel's end
// can take no more. Bytes into the tunnel are added to sent, and bytes out of it to received.
func Forward(socket, tunnel Stream, gone <-chan struct{}, sent, received *atomic.Int64) {
	half := func(dst, src Stream, count *atomic.Int64) {
		switch readErr, writeErr := Copy(dst, src, count); {
		case readErr != nil:
			dst.Abort()
			src.Abort()
		case writeErr == nil:
			_ = dst.CloseWrite() // if dst is broken, reading it says so
		}
	}
	outbound := make(chan struct{})
	go func() {
		defer close(outbound)
		half(tunnel, socket, sent)
	}()
	half(socket, tunnel, received)
	select {
	case <-outbound:
	case <-gone:
	}
	tunnel.Close()
	socket.Close()
	<-outbound
}

// Splice copies between a and b until either ends, then closes both.
func Splice(a, b io.ReadWriteCloser) {
	var count atomic.Int64
	half := func(dst, src io.ReadWriteCloser) {
		_, _ = Copy(dst, src, &count) // an error is one more way to end
		a.Close()
		b.Close()
	}
	var wg sync.WaitGroup
	wg.Go(func() { half(a, b) })
	half(b, a)
	wg.Wait()
}

var buffers = sync.Pool{New: func() any { return new([32 << 10]byte) }}

// Copy copies until src ends, adding to count as it goes, and says which side failed, if one did.
func Copy(dst io.Writer, src io.Reader, count *atomic.Int64) (readErr, writeErr error) {
	buf := buffers.Get().(*[32 << 10]byte)
	defer buffers.Put(buf)
	for {
		n, err := src.Read(buf[:])
		if n > 0 {
			if _, err := dst.Write(buf[:n]); err != nil {
				return nil, err
			}
			count.Add(int64(n))
		}
		if errors.Is(err, io.EOF) {
			return nil, nil
		}
		if err != nil {
			return err, nil
		}
	}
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
