package netio_test

import (
	"io"
	"net"
	"sync/atomic"
	"testing"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// A closedEnd is a forward that its peer has closed, with bytes still to be read.
type closedEnd struct {
	io.Reader
	gone chan struct{}
}

func (closedEnd) Write([]byte) (int, error) { return 0, net.ErrClosed }
func (closedEnd) CloseWrite() error         { return net.ErrClosed }
func (closedEnd) Close() error              { return nil }
func (closedEnd) Abort()                    {}
func (e closedEnd) Gone() <-chan struct{}   { return e.gone }

func TestForwardEndsThoughTheTargetKeepsAnswering(t *testing.T) {
	const size = 20 << 20
	conn := twtest.Dial(t, twtest.Echo(t).Port)
	twtest.Check(t, conn.SetReadBuffer(256<<10))
	tunnel := closedEnd{Reader: twtest.Noise(1, size), gone: make(chan struct{})}
	close(tunnel.gone)

	var sent, received atomic.Int64
	netio.Forward(netio.Socket(conn), tunnel, &sent, &received) // The socket's deadline ends one that is stuck.
	if received.Load() != size {
		t.Errorf("the target got %d of %d bytes", received.Load(), size)
	}
}
