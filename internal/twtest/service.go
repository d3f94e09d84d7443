package twtest

import (
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// A Service is a TCP server on loopback that lasts as long as its test.
type Service struct {
	Port int

	// Accepted counts all connections so far, and Open counts those whose handler is still running.
	Accepted atomic.Int64
	Open     atomic.Int64

	listener  net.Listener
	accepting sync.WaitGroup
	handlers  sync.WaitGroup

	// conns has the open connections as its keys.
	conns sync.Map
}

// Serve starts a service on a free port. It runs handle for each connection, and then closes the connection.
func Serve(t testing.TB, handle func(*net.TCPConn)) *Service {
	return ServeAt(t, "127.0.0.1:0", handle)
}

// ServeAt is like [Serve], at a chosen address.
func ServeAt(t testing.TB, address string, handle func(*net.TCPConn)) *Service {
	t.Helper()
	l, err := net.Listen("tcp", address)
	Check(t, err)
	s := &Service{Port: portOf(l), listener: l}
	s.accepting.Go(func() { s.accept(handle) })
	t.Cleanup(s.stop)
	return s
}

func (s *Service) accept(handle func(*net.TCPConn)) {
	for {
		conn, err := s.listener.Accept()
		if err != nil {
			return
		}
		s.Accepted.Add(1)
		s.Open.Add(1)
		s.conns.Store(conn, nil)
		s.handlers.Go(func() {
			defer s.Open.Add(-1)
			defer s.conns.Delete(conn)
			defer conn.Close()
			handle(conn.(*net.TCPConn))
		})
	}
}

// stop closes the listener and every connection, and waits for the handlers.
func (s *Service) stop() {
	s.listener.Close()
	s.accepting.Wait()
	for conn := range s.conns.Range {
		conn.(net.Conn).Close()
	}
	s.handlers.Wait()
}

// Dial connects to a loopback port. The connection has a generous deadline, and is closed when the test ends.
func Dial(t testing.TB, port int) *net.TCPConn {
	t.Helper()
	conn, err := net.Dial("tcp", Local(port))
	// A port that resets what it accepts may do so before the dial has returned. The test is to see that when it reads.
	for attempt := 0; attempt < 10 && errors.Is(err, syscall.ECONNRESET); attempt++ {
		conn, err = net.Dial("tcp", Local(port))
	}
	Check(t, err)
	t.Cleanup(func() { conn.Close() })
	conn.SetDeadline(time.Now().Add(longTimeout()))
	return conn.(*net.TCPConn)
}
