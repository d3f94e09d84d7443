// Package netio copies bytes between two streams.
package netio

import (
	"crypto/tls"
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

// An End is the tunnel's end of a forward.
type End interface {
	Stream

	// Gone is closed once the end can take no more.
	Gone() <-chan struct{}
}

// AsEnd makes an End of a socket, which cannot tell that its peer has gone except by failing.
func AsEnd(socket Stream) End { return &socketEnd{Stream: socket, gone: make(chan struct{})} }

type socketEnd struct {
	Stream
	gone chan struct{}
	once sync.Once
}

func (s *socketEnd) Gone() <-chan struct{} { return s.gone }

func (s *socketEnd) Abort() {
	s.Stream.Abort()
	s.once.Do(func() { close(s.gone) })
}

// Socket makes a Stream of a *net.TCPConn, or of a *tls.Conn over one.
func Socket(conn net.Conn) Stream {
	s := socket{halfCloser: Quick(conn).(halfCloser)}
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	s.tcp = conn.(*net.TCPConn)
	return s
}

type halfCloser interface {
	io.ReadWriteCloser
	CloseWrite() error
}

type socket struct {
	halfCloser
	tcp *net.TCPConn
}

func (s socket) Abort() {
	_ = s.tcp.SetLinger(0) // fails only on a closed socket
	s.tcp.Close()
}

// A Meter counts a forward's bytes: Up from the user to the target, Down back.
type Meter struct{ Up, Down atomic.Int64 }

// Forward copies between a socket and the tunnel's end of it until both directions have ended, then closes both.
// Half-close passes through, and a failure on one side aborts the other.
// Bytes into the tunnel are added to sent, and bytes out of it to received.
func Forward(socket Stream, tunnel End, sent, received *atomic.Int64) {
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
	case <-tunnel.Gone():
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
