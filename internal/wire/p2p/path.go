package p2p

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/text/display"
)

// maxWindow bounds the bytes that QUIC takes for a reader.
const maxWindow = 16 << 20

// maxReason is how much of a peer's reason is shown.
const maxReason = 200

// quicConfig returns the configuration of an end that starts by taking window bytes for its reader.
func quicConfig(window uint64) *quic.Config {
	return &quic.Config{
		MaxIdleTimeout:                 keepalive.Timeout,
		KeepAlivePeriod:                keepalive.Interval,
		InitialStreamReceiveWindow:     maxWindow,
		MaxStreamReceiveWindow:         maxWindow,
		InitialConnectionReceiveWindow: window,
		MaxConnectionReceiveWindow:     maxWindow,
		MaxIncomingStreams:             2, // A new carrier may come before the last has gone.
		MaxIncomingUniStreams:          -1,
	}
}

// newTransport hands the socket over to QUIC.
func (s *socket) newTransport(peer netip.AddrPort) *quic.Transport {
	return &quic.Transport{Conn: newPeerConn(s.conn, peer), DisableVersionNegotiationPackets: true}
}

// A Path is a QUIC connection between a client and its server.
type Path struct {
	transport *quic.Transport
	conn      *quic.Conn
}

// Peer returns the other end's address. It never changes.
func (p *Path) Peer() netip.AddrPort { return unmapped(p.conn.RemoteAddr().(*net.UDPAddr).AddrPort()) }

// RoundTrip returns the shortest round trip that the path has shown.
func (p *Path) RoundTrip() time.Duration { return p.conn.ConnectionStats().MinRTT }

// Queue returns how much longer than that the round trips of late have been.
func (p *Path) Queue() time.Duration {
	stats := p.conn.ConnectionStats()
	return stats.SmoothedRTT - stats.MinRTT
}

// Done returns a channel that is closed when the path has ended.
func (p *Path) Done() <-chan struct{} { return p.conn.Context().Done() }

// Err returns why the path has ended, or nil.
func (p *Path) Err() error {
	err := context.Cause(p.conn.Context())
	if closed, ok := errors.AsType[*quic.ApplicationError](err); ok && closed.ErrorMessage != "" {
		return errors.New(display.Clip(closed.ErrorMessage, maxReason))
	}
	return err
}

// Close ends the path, and tells the peer why. When it returns, no byte passes. Closing twice is harmless.
func (p *Path) Close(why error) {
	_ = p.conn.CloseWithError(0, why.Error()) // It cannot fail.
	p.transport.Close()
	p.transport.Conn.Close()
}

// Open returns a new carrier, at the client. The server learns of it with its first bytes.
func (p *Path) Open(ctx context.Context) (*Conn, error) {
	stream, err := p.conn.OpenStreamSync(ctx)
	if err != nil {
		return nil, err
	}
	return p.newConn(stream), nil
}

// Accept returns the client's next carrier, at the server.
func (p *Path) Accept(ctx context.Context) (*Conn, error) {
	stream, err := p.conn.AcceptStream(ctx)
	if err != nil {
		return nil, err
	}
	return p.newConn(stream), nil
}

// A Conn is a carrier on a path. Closing it leaves the path open.
type Conn struct {
	*quic.Stream
	path *Path

	closeOnce sync.Once
	closed    chan struct{}
}

func (p *Path) newConn(stream *quic.Stream) *Conn {
	return &Conn{Stream: stream, path: p, closed: make(chan struct{})}
}

// Path returns the path that the carrier is on.
func (c *Conn) Path() *Path { return c.path }

// Close drops what has not been delivered. It does not block, and may be called during a read or a write.
func (c *Conn) Close() error {
	c.closeOnce.Do(func() {
		c.CancelRead(0)
		c.CancelWrite(0)
		close(c.closed)
	})
	return nil
}

// Closed returns a channel that Close closes.
func (c *Conn) Closed() <-chan struct{} { return c.closed }

// LocalAddr implements net.Conn.
func (c *Conn) LocalAddr() net.Addr { return c.path.conn.LocalAddr() }

// RemoteAddr implements net.Conn.
func (c *Conn) RemoteAddr() net.Addr { return c.path.conn.RemoteAddr() }
