package carrier

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"

	"github.com/tw-tunnel/tw/internal/hint"
)

// A Dialer opens streams to relays.
type Dialer struct{}

// Dial opens a stream to the relay. ctx bounds the opening only.
func (d *Dialer) Dial(ctx context.Context, relay Endpoint) (net.Conn, error) {
	conn, err := d.dialTLS(ctx, relay)
	if err != nil {
		return nil, err
	}
	var stream net.Conn
	err = During(ctx, conn, func() (err error) {
		stream, err = requestUpgrade(conn, relay)
		return err
	})
	return stream, err
}

func (d *Dialer) dialTLS(ctx context.Context, relay Endpoint) (net.Conn, error) {
	tcp, err := new(net.Dialer).DialContext(ctx, "tcp", relay.Address)
	if err != nil {
		return nil, fmt.Errorf("cannot reach the relay: %w", err)
	}
	host, _, _ := net.SplitHostPort(relay.Address)
	conn := tls.Client(tcp, &tls.Config{
		ServerName:         host,
		NextProtos:         []string{"http/1.1"},
		InsecureSkipVerify: true, //nolint:gosec // VerifyConnection checks the pin or the chain
		VerifyConnection:   func(state tls.ConnectionState) error { return verify(state.PeerCertificates, relay.Pin) },
	})
	if err := conn.HandshakeContext(ctx); err != nil {
		tcp.Close()
		return nil, fmt.Errorf("TLS with the relay at %s: %w", relay.Address, err)
	}
	return abrupt{conn}, nil
}

// verify accepts the pinned certificate, whatever its names and dates.
func verify(chain []*x509.Certificate, pin string) error {
	if Pin(chain[0].Raw) == pin {
		return nil
	}
	return hint.Wrap(fmt.Errorf("its certificate, issued by %q, is not the pinned one", chain[0].Issuer),
		"if the relay was set up afresh, ask its operator for a new bundle or code")
}

// During runs a handshake on conn. If ctx ends first, or the handshake fails, it closes conn.
func During(ctx context.Context, conn net.Conn, handshake func() error) error {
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

// abrupt closes without TLS's closing alert, which can block for seconds on a peer that has stopped reading.
// SSH, inside, detects truncation itself.
type abrupt struct{ *tls.Conn }

func (c abrupt) Close() error { return c.NetConn().Close() }
