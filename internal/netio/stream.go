package netio

import (
	"errors"
	"io"
	"net"
	"sync"
	"time"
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

// Socket makes a Stream of conn, which must be a *net.UnixConn, a *net.TCPConn or a *tls.Conn over one.
func Socket(conn net.Conn) Stream {
	if unix, ok := conn.(*net.UnixConn); ok {
		return unixSocket{UnixConn: unix}
	}
	underlying := conn
	if secure, ok := conn.(interface{ NetConn() net.Conn }); ok {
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

type unixSocket struct{ *net.UnixConn }

// Abort only closes, since a Unix socket cannot be reset.
func (s unixSocket) Abort() { s.Close() }

// resetCheckInterval is how often a socket that has ended its input is checked for a reset.
const resetCheckInterval = time.Second

// awaitReset waits on a socket that has been read to its end, and reports true once that is dead. It reports false when
// stop is closed, and at once for a stream that is no socket.
//
// A peer that has closed looks like one that has only finished writing, until its system answers a TCP keepalive with a
// reset. No read reports that, but an empty write does.
func awaitReset(stream Stream, stop <-chan struct{}) bool {
	s, ok := stream.(socket)
	if !ok {
		return false
	}
	for {
		select {
		case <-stop:
			return false
		case <-time.After(resetCheckInterval):
		}
		if _, err := s.tcp.Write(nil); err != nil {
			return true
		}
	}
}

// AsEnd makes an End of a socket. It is gone once it is closed, or found dead after the end of its input.
func AsEnd(socket Stream) End {
	return &socketEnd{Stream: socket, gone: make(chan struct{})}
}

type socketEnd struct {
	Stream
	gone      chan struct{}
	goneOnce  sync.Once
	watchOnce sync.Once
}

func (s *socketEnd) Gone() <-chan struct{} { return s.gone }
func (s *socketEnd) markGone()             { s.goneOnce.Do(func() { close(s.gone) }) }

func (s *socketEnd) Read(p []byte) (int, error) {
	n, err := s.Stream.Read(p)
	if errors.Is(err, io.EOF) {
		s.watchOnce.Do(func() { go s.watch() })
	}
	return n, err
}

func (s *socketEnd) watch() {
	if awaitReset(s.Stream, s.gone) {
		s.markGone()
	}
}

func (s *socketEnd) Close() error {
	defer s.markGone()
	return s.Stream.Close()
}

func (s *socketEnd) Abort() {
	s.Stream.Abort()
	s.markGone()
}
