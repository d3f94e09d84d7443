package twtest

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"io"
	mathrand "math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// A Service is a TCP server on loopback that lasts as long as its test.
type Service struct {
	Port           int
	Accepted, Open atomic.Int64
}

// Serve runs handle for each connection, and then closes it.
func Serve(t testing.TB, handle func(*net.TCPConn)) *Service {
	return ServeAt(t, "127.0.0.1:0", handle)
}

// ServeAt is like Serve, at a chosen address.
func ServeAt(t testing.TB, address string, handle func(*net.TCPConn)) *Service {
	t.Helper()
	l, err := net.Listen("tcp", address)
	Check(t, err)
	s := &Service{Port: l.Addr().(*net.TCPAddr).Port}
	var conns sync.Map
	var accepting, handling sync.WaitGroup
	accepting.Go(func() {
		for {
			conn, err := l.Accept()
			if err != nil {
				return
			}
			s.Accepted.Add(1)
			s.Open.Add(1)
			conns.Store(conn, nil)
			handling.Go(func() {
				defer s.Open.Add(-1)
				defer conns.Delete(conn)
				defer conn.Close()
				handle(conn.(*net.TCPConn))
			})
		}
	})
	t.Cleanup(func() {
		l.Close()
		accepting.Wait()
		for conn := range conns.Range {
			conn.(net.Conn).Close()
		}
		handling.Wait()
	})
	return s
}

// Echo runs a service that sends back what it gets.
func Echo(t testing.TB) *Service {
	return Serve(t, func(conn *net.TCPConn) { _, _ = io.Copy(struct{ io.Writer }{conn}, struct{ io.Reader }{conn}) })
}

// Dial connects to a loopback port, for as long as the test lasts.
func Dial(t testing.TB, port int) *net.TCPConn {
	t.Helper()
	conn, err := net.Dial("tcp", Local(port))
	Check(t, err)
	t.Cleanup(func() { conn.Close() })
	conn.SetDeadline(time.Now().Add(time.Duration(Size(2, 30)) * Timeout))
	return conn.(*net.TCPConn)
}

// Ping sends a few bytes to an echo service, and checks the answer.
func Ping(conn io.ReadWriter) error {
	sent := []byte(rand.Text())
	got := make([]byte, len(sent))
	if _, err := conn.Write(sent); err != nil {
		return err
	}
	if _, err := io.ReadFull(conn, got); err != nil {
		return err
	}
	if !bytes.Equal(sent, got) {
		return errors.New("the echo differs")
	}
	return nil
}

// Reaches reports whether a new connection to port leads to an echo service.
func Reaches(port int) bool {
	conn, err := net.Dial("tcp", Local(port))
	if err != nil {
		return false
	}
	defer conn.Close()
	conn.SetDeadline(time.Now().Add(Timeout))
	return Ping(conn) == nil
}

// Noise returns size bytes that the seed decides.
func Noise(seed byte, size int) io.Reader {
	return io.LimitReader(mathrand.NewChaCha8([32]byte{seed}), int64(size))
}

// Hash reads r to its end.
func Hash(r io.Reader) ([32]byte, error) {
	h := sha256.New()
	_, err := io.Copy(h, r)
	return [32]byte(h.Sum(nil)), err
}

// EchoAll sends all of data to an echo service while it reads the answer, and compares the two.
func EchoAll(conn *net.TCPConn, data io.Reader) error {
	sent, sendErr := sha256.New(), make(chan error, 1)
	go func() {
		_, err := io.Copy(io.MultiWriter(conn, sent), data)
		sendErr <- errors.Join(err, conn.CloseWrite())
	}()
	got, err := Hash(conn)
	conn.Close()
	if err := errors.Join(err, <-sendErr); err != nil {
		return err
	}
	if got != [32]byte(sent.Sum(nil)) {
		return errors.New("the echo differs")
	}
	return nil
}

// Stream keeps data flowing through an echo service. stop ends it, and reports any byte that was lost or changed.
func Stream(t testing.TB, port int) (stop func() error) {
	t.Helper()
	conn, source, result := Dial(t, port), &trickle{Reader: Noise(1, 1<<30)}, make(chan error, 1)
	Check(t, Ping(conn))
	go func() { result <- EchoAll(conn, source) }()
	return func() error {
		source.done.Store(true)
		return <-result
	}
}

// A trickle is a reader that leaves the processor to others.
type trickle struct {
	io.Reader
	done atomic.Bool
}

func (r *trickle) Read(p []byte) (int, error) {
	if r.done.Load() {
		return 0, io.EOF
	}
	time.Sleep(10 * time.Millisecond)
	return r.Reader.Read(p[:min(len(p), 16<<10)])
}
