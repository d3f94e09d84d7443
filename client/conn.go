package client

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/stripe"
)

// A conn is a forward as a net.Conn. SSH channels have no deadlines, so the program reads and writes in-memory pipes,
// which do, and [conn.run] copies between those and the forward. Each direction has a pipe of its own, so that it can
// end alone.
type conn struct {
	session *session
	forward *stripe.Forward
	target  target.Target
	local   net.Addr
	in      pipe // It carries bytes from the target.
	out     pipe // It carries bytes to the target.

	closeOnce  sync.Once
	closed     context.Context // It ends when the conn is closed or aborted.
	markClosed context.CancelFunc

	// Each error is set before the tunnel's end of its pipe is closed.
	mu       sync.Mutex
	readErr  error
	writeErr error
}

// A pipe has the two ends of a net.Pipe.
type pipe struct{ program, tunnel net.Conn }

func newPipe() pipe {
	program, tunnel := net.Pipe()
	return pipe{program: program, tunnel: tunnel}
}

// newConn takes f over. The caller must call run or abort.
func newConn(s *session, f *stripe.Forward, to target.Target) *conn {
	closed, markClosed := context.WithCancel(context.Background())
	return &conn{
		session:    s,
		forward:    f,
		target:     to,
		local:      s.stream.LocalAddr(),
		in:         newPipe(),
		out:        newPipe(),
		closed:     closed,
		markClosed: markClosed,
	}
}

// run copies in both directions. It returns once the conn is closed, and what was written to it has been sent.
// If ctx ends first, it aborts the conn.
func (c *conn) run(ctx context.Context) {
	stop := context.AfterFunc(ctx, c.abort)
	defer stop()
	stopWatching := context.AfterFunc(c.session.stuck, c.fail)
	defer stopWatching()
	var meter netio.Meter
	var receiving sync.WaitGroup
	receiving.Go(func() { c.receive(&meter) })
	c.send(&meter)
	<-c.closed.Done()
	c.forward.Close()
	receiving.Wait()
}

func (c *conn) receive(meter *netio.Meter) {
	defer c.in.tunnel.Close()
	err, writeErr := netio.Copy(c.in.tunnel, c.forward, &meter.Down)
	if writeErr != nil {
		netio.Discard(c.forward) // The conn is closed.
		return
	}
	if err == nil {
		return
	}
	err = c.session.explainCut(c.closed, forwardError(err), c.target)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.readErr = err
}

func (c *conn) send(meter *netio.Meter) {
	defer c.out.tunnel.Close()
	_, err := netio.Copy(c.forward, c.out.tunnel, &meter.Up) // A read fails only with the program's io.EOF.
	if err == nil {
		_ = c.forward.CloseWrite() // If the forward is broken, reading it says so.
		return
	}
	err = c.session.explainCut(c.closed, errCut, c.target)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.writeErr = err
}

// fail ends both directions with an error. It is for a session that is stuck, whose forwards do not end.
func (c *conn) fail() {
	c.mu.Lock()
	c.readErr = mark(errCut, ErrOffline)
	c.mu.Unlock()
	c.in.tunnel.Close()
	c.out.tunnel.Close()
}

// Read implements net.Conn.
func (c *conn) Read(p []byte) (int, error) {
	if len(p) == 0 && c.closed.Err() == nil {
		return 0, nil // The pipe would wait for data.
	}
	n, err := c.in.program.Read(p)
	if err == nil {
		return n, nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if errors.Is(err, io.EOF) && c.readErr == nil && c.closed.Err() == nil {
		return n, io.EOF
	}
	return n, c.opError("read", err, c.readErr)
}

// Write implements net.Conn.
func (c *conn) Write(p []byte) (int, error) {
	n, err := c.out.program.Write(p)
	if err == nil {
		return n, nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.readErr != nil {
		return n, c.opError("write", err, c.readErr) // Only a read learns of the server's refusal.
	}
	return n, c.opError("write", err, c.writeErr)
}

// opError turns the error of a pipe into that of a socket. cause is why the forward has failed, or nil.
func (c *conn) opError(op string, pipeErr, cause error) error {
	err := net.ErrClosed
	if errors.Is(pipeErr, os.ErrDeadlineExceeded) {
		err = os.ErrDeadlineExceeded
	} else if cause != nil && c.closed.Err() == nil {
		err = cause
	}
	return &net.OpError{Op: op, Net: "tcp", Source: c.local, Addr: c.RemoteAddr(), Err: err}
}

// CloseWrite tells the target that no more data follows. Reading goes on.
func (c *conn) CloseWrite() error {
	if c.closed.Err() != nil {
		return net.ErrClosed
	}
	return c.out.program.Close()
}

// Close implements net.Conn. It does not wait while what was written is delivered. Closing twice is harmless.
func (c *conn) Close() error {
	c.closeOnce.Do(c.closePipes)
	return nil
}

// abort closes the conn so that the target sees an error, not an end. After Close it does nothing.
func (c *conn) abort() {
	c.closeOnce.Do(func() {
		c.markClosed()
		// This comes before the pipes close, which would make send end the forward in good order.
		c.session.unlessStuck(c.forward.Abort)
		c.closePipes()
	})
}

func (c *conn) closePipes() {
	c.markClosed()
	c.in.program.Close()
	c.out.program.Close()
}

// LocalAddr returns this machine's address on the connection to the relay, as of the dial.
func (c *conn) LocalAddr() net.Addr { return c.local }

// RemoteAddr returns the target, as the server dials it.
func (c *conn) RemoteAddr() net.Addr { return addr(c.target.String()) }

// SetDeadline implements net.Conn.
func (c *conn) SetDeadline(t time.Time) error {
	if err := c.SetReadDeadline(t); err != nil {
		return err
	}
	return c.SetWriteDeadline(t)
}

// SetReadDeadline implements net.Conn.
func (c *conn) SetReadDeadline(t time.Time) error {
	if c.closed.Err() != nil {
		return net.ErrClosed
	}
	c.in.program.SetReadDeadline(t) // It fails only once this direction has ended, when no read can block.
	return nil
}

// SetWriteDeadline implements net.Conn.
func (c *conn) SetWriteDeadline(t time.Time) error {
	if c.closed.Err() != nil {
		return net.ErrClosed
	}
	c.out.program.SetWriteDeadline(t) // It fails only once this direction has ended, when no write can block.
	return nil
}

// An addr is a HOST:PORT on the server's side. The host may be a name that only the server can resolve.
type addr string

func (addr) Network() string  { return "tcp" }
func (a addr) String() string { return string(a) }
