package netio

import (
	"crypto/tls"
	"io"
	"net"
	"sync"
)

// A Stream is one end of a forward.
type Stream interface {
	io.ReadWriteCloser

	// CloseWrite ends the outgoing direction cleanly, so that the peer reads io.EOF.
	CloseWrite() error

	// Abort closes the stream so that the peer reads an error, not io.EOF.
	Abort()
}

// An End is the tunnel's end of a forward.
type End interface {
	Stream

	// Gone returns a channel that is closed once nothing more can be written.
	Gone() <-chan struct{}
}

// Socket makes a Stream of conn, which must be a *net.TCPConn or a *tls.Conn over one.
func Socket(conn net.Conn) Stream {
	underlying := conn
	if secure, ok := conn.(*tls.Conn); ok {
		underlying = secure.NetConn()
	}
	return socket{halfCloser: Quick(conn).(halfCloser), tcp: underlying.(*net.TCPConn)}
}

type halfCloser interface {
	io.ReadWriteCloser
	CloseWrite() error
}

type socket struct {
	halfCloser
	tcp *net.TCPConn
}

// Abort resets the TCP connection.
func (s socket) Abort() {
	_ = s.tcp.SetLinger(0) // This fails only on a closed socket.
	s.tcp.Close()
}

// AsEnd makes an End of a socket. A socket learns that its peer has gone only by failing, so Gone follows Abort.
func AsEnd(socket Stream) End {
	return &socketEnd{Stream: socket, gone: make(chan struct{})}
}

type socketEnd struct {
	Stream
	gone     chan struct{}
	goneOnce sync.Once
}

func (s *socketEnd) Gone() <-chan struct{} { return s.gone }

func (s *socketEnd) Abort() {
	s.Stream.Abort()
	s.goneOnce.Do(func() { close(s.gone) })
}
