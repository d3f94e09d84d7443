package carrier

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/congestion"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/portal"
	"github.com/tw-tunnel/tw/internal/netio/proxy"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

const maxRedirects = 5

// dialTCP connects to address, through a proxy if one applies. The error is a *StageError.
// If there is no connection, its text starts with failure.
func (d *Dialer) dialTCP(ctx context.Context, address, failure string) (net.Conn, error) {
	choice, err := proxy.Choose(d.Proxy, address)
	if err != nil {
		return nil, &StageError{Stage: StageProxy, Err: err}
	}
	via := choice.URL
	var conn net.Conn
	if via == nil {
		conn, err = new(net.Dialer).DialContext(ctx, "tcp", address)
	} else {
		conn, err = proxy.Dial(ctx, via, address, d.Trust.Roots, d.userAgent())
	}
	if err != nil {
		err = choice.Explain(fmt.Errorf("%s: %w", failure, err))
		return nil, &StageError{Stage: failedStage(err, via != nil), Err: err}
	}
	return conn, nil
}

// failedStage returns the stage at which a TCP dial failed with err.
func failedStage(err error, proxied bool) Stage {
	if _, ok := errors.AsType[*net.DNSError](err); ok {
		return StageDNS
	}
	if proxied && !errors.Is(err, proxy.ErrNoRoute) {
		return StageProxy
	}
	return StageTCP
}

// dialTLS connects to the relay, and checks its certificate. The error is a *StageError.
func (d *Dialer) dialTLS(ctx context.Context, relay relayaddr.Endpoint) (*batchConn, error) {
	tcp, err := d.dialTCP(ctx, relay.Address, "cannot reach the relay")
	if err != nil {
		return nil, err
	}
	host, _, _ := net.SplitHostPort(relay.Address)
	socket := &bufferedSocket{Conn: congestion.Watch(netio.Quick(tcp)), hasTLS: true}
	conn := tls.Client(socket, &tls.Config{
		ServerName:                  host,
		NextProtos:                  []string{"http/1.1"},
		DynamicRecordSizingDisabled: true,
		InsecureSkipVerify:          true, //nolint:gosec // VerifyConnection checks the pin or the chain.
		VerifyConnection: func(state tls.ConnectionState) error {
			cert, err := d.Trust.verify(state.PeerCertificates, host, relay.Pin)
			d.certificate.Store(cert)
			return err
		},
	})
	err = netio.RunHandshake(ctx, tcp, conn.Handshake)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF // A caller could take io.EOF for an end in good order.
	}
	if err != nil {
		// A firewall that wants the proxy used may let TCP through, and stop TLS.
		choice, _ := proxy.Choose(d.Proxy, relay.Address) // dialTCP has had any error.
		err = choice.Explain(fmt.Errorf("TLS with the relay at %s: %w", relay.Address, portal.ExplainTLS(err)))
		return nil, &StageError{Stage: StageTLS, Err: err}
	}
	return &batchConn{Conn: conn, socket: socket}, nil
}

// Certificate returns the certificate whose expiry ends the trust in the relay that was dialled last, or has ended it. It is
// nil for a pinned certificate, whose dates do not count.
func (d *Dialer) Certificate() *x509.Certificate { return d.certificate.Load() }

// RefreshCertificate makes a TLS handshake, only to bring [Dialer.Certificate] up to date.
func (d *Dialer) RefreshCertificate(ctx context.Context, relay relayaddr.Endpoint) {
	ctx, cancel := context.WithTimeout(ctx, keepalive.Timeout)
	defer cancel()
	if conn, err := d.dialTLS(ctx, relay); err == nil {
		conn.Close()
	}
}

// Clock returns the time according to the relay, or to the web server in front of it.
func (d *Dialer) Clock(ctx context.Context, relay relayaddr.Endpoint) (time.Time, error) {
	conn, err := d.dialTLS(ctx, relay)
	if err != nil {
		return time.Time{}, err
	}
	defer conn.Close()
	var resp response
	err = netio.RunHandshake(ctx, conn, func() error {
		var err error
		resp, err = roundTrip(conn, "HEAD / HTTP/1.1\r\n"+commonHeaders(relay, d.userAgent())+"\r\n")
		return err
	})
	if err != nil {
		return time.Time{}, err
	}
	return http.ParseTime(resp.header.Get("Date"))
}

// HTTPClient returns a client for hosts other than relays, which uses the dialer's proxy, certificate authorities
// and user agent.
func (d *Dialer) HTTPClient() *http.Client {
	transport := &http.Transport{
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			return d.dialTCP(ctx, address, "no connection")
		},
		TLSClientConfig:   &tls.Config{RootCAs: d.Trust.Roots},
		DisableKeepAlives: true,
	}
	named := userAgentTransport{next: transport, userAgent: d.userAgent()}
	return &http.Client{Timeout: keepalive.Timeout, Transport: named, CheckRedirect: checkRedirect}
}

func checkRedirect(next *http.Request, earlier []*http.Request) error {
	if next.URL.Scheme != "https" || len(earlier) > maxRedirects {
		return errors.New("a redirect leaves https, or is one of too many")
	}
	return nil
}
