package carrier

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/proxy"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/charset"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// Trust is what a relay's certificate is checked against, beside its pin. The zero value is the system's roots.
type Trust struct {
	Roots *x509.CertPool
	now   func() time.Time // nil: the real clock
}

// LoadTrust returns the system's roots, and the authorities in a PEM or DER file if one is named.
func LoadTrust(file string) (Trust, error) {
	if file == "" {
		return Trust{}, nil
	}
	var raw bytes.Buffer
	if err := safefile.ReadRaw(&raw, file, 4<<20); err != nil {
		return Trust{}, fmt.Errorf("read the certificate authority: %w", err)
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	if der, err := x509.ParseCertificate(raw.Bytes()); err == nil {
		roots.AddCert(der)
	} else if !roots.AppendCertsFromPEM(charset.Decode(raw.Bytes())) {
		return Trust{}, hint.New(file+" holds no certificate", "give --ca the authority's certificate, in PEM or DER")
	}
	return Trust{Roots: roots}, nil
}

// verify accepts the pinned certificate, whatever its names and dates, or a chain that is good for host.
func (t Trust) verify(chain []*x509.Certificate, host, pin string) error {
	leaf := chain[0]
	if relayaddr.Pin(leaf.Raw) == pin {
		return nil
	}
	options := x509.VerifyOptions{DNSName: host, Roots: t.Roots, Intermediates: x509.NewCertPool(), CurrentTime: time.Now()}
	if t.now != nil {
		options.CurrentTime = t.now()
	}
	for _, c := range chain[1:] {
		options.Intermediates.AddCert(c)
	}
	_, err := leaf.Verify(options)
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		const minute = "2006-01-02 15:04 MST"
		return hint.Wrap(fmt.Errorf("its certificate is valid from %s to %s, but this machine's clock says %s",
			invalid.Cert.NotBefore.UTC().Format(minute), invalid.Cert.NotAfter.UTC().Format(minute), options.CurrentTime.UTC().Format(minute)),
			"set the clock; if it is right, the relay needs a new certificate")
	}
	if err != nil {
		return hint.Wrap(fmt.Errorf("its certificate, issued by %q, is neither the pinned one nor trusted for %s", leaf.Issuer, host),
			"if that is a proxy of yours that opens TLS, name its authority with --ca FILE; if the relay was set up afresh, ask for a new bundle or code")
	}
	return nil
}

func (d *Dialer) dialTCP(ctx context.Context, address string) (net.Conn, error) {
	via, err := proxy.For(d.Proxy, address)
	if err != nil {
		return nil, &StageError{StageProxy, err}
	}
	var conn net.Conn
	stage := StageTCP
	if via == nil {
		conn, err = new(net.Dialer).DialContext(ctx, "tcp", address)
	} else if conn, err = proxy.Dial(ctx, via, address, d.Trust.Roots); !errors.Is(err, proxy.ErrNoRoute) {
		stage = StageProxy
	}
	if err == nil {
		return conn, nil
	}
	if _, ok := errors.AsType[*net.DNSError](err); ok {
		stage = StageDNS
	}
	return nil, &StageError{stage, fmt.Errorf("cannot reach the relay: %w", err)}
}

func (d *Dialer) dialTLS(ctx context.Context, relay relayaddr.Endpoint) (*gathered, error) {
	tcp, err := d.dialTCP(ctx, relay.Address)
	if err != nil {
		return nil, err
	}
	host, _, _ := net.SplitHostPort(relay.Address)
	socket := &blockConn{Conn: netio.Quick(tcp)}
	conn := tls.Client(socket, &tls.Config{
		ServerName:                  host,
		NextProtos:                  []string{"http/1.1"},
		DynamicRecordSizingDisabled: true,
		InsecureSkipVerify:          true, //nolint:gosec // VerifyConnection checks the pin or the chain
		VerifyConnection:            func(state tls.ConnectionState) error { return d.Trust.verify(state.PeerCertificates, host, relay.Pin) },
	})
	if err := netio.During(ctx, tcp, conn.Handshake); err != nil {
		return nil, &StageError{StageTLS, fmt.Errorf("TLS with the relay at %s: %w", relay.Address, err)}
	}
	return &gathered{conn, socket}, nil
}

// Clock returns the time by the relay, or by whatever web server stands before it.
func (d *Dialer) Clock(ctx context.Context, relay relayaddr.Endpoint) (time.Time, error) {
	socket, err := d.dialTLS(ctx, relay)
	if err != nil {
		return time.Time{}, err
	}
	defer socket.Close()
	var header http.Header
	err = netio.During(ctx, socket, func() (err error) {
		_, header, _, err = ask(socket, "HEAD / HTTP/1.1\r\nHost: "+relay.Address+"\r\n\r\n")
		return err
	})
	if err != nil {
		return time.Time{}, err
	}
	return http.ParseTime(header.Get("Date"))
}

// HTTPClient returns a client for other hosts than relays, with the same proxy and the same authorities.
func (d *Dialer) HTTPClient() *http.Client {
	return &http.Client{Timeout: keepalive.Timeout, Transport: &http.Transport{
		DialContext:       func(ctx context.Context, _, address string) (net.Conn, error) { return d.dialTCP(ctx, address) },
		TLSClientConfig:   &tls.Config{RootCAs: d.Trust.Roots},
		DisableKeepAlives: true,
	}, CheckRedirect: func(next *http.Request, earlier []*http.Request) error {
		if next.URL.Scheme != "https" || len(earlier) > 5 {
			return errors.New("a redirect leaves https, or is one of too many")
		}
		return nil
	}}
}
