package dashboard

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/tw-tunnel/tw/internal/cred/tlscert"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// listen opens the dashboard's port, and sets d.listener, d.cert and d.url.
func (d *Dashboard) listen(ctx context.Context) error {
	if err := d.loadCertificate(); err != nil {
		return err
	}
	listener, err := d.listenTCP(ctx)
	if err != nil {
		return err
	}
	if d.cert != nil {
		listener = tls.NewListener(listener, &tls.Config{GetCertificate: d.cert.Get, NextProtos: []string{"h2", "http/1.1"}})
	}
	d.listener = listener
	d.url = d.scheme() + "://" + net.JoinHostPort(d.linkHost(), d.port())
	return nil
}

// loadCertificate sets d.cert, if the settings ask for TLS.
func (d *Dashboard) loadCertificate() error {
	s := d.startSettings
	if s.DashboardTLSCert == "" && s.DashboardTLSKey == "" {
		return nil
	}
	cert, err := tlscert.Load(s.DashboardTLSCert, s.DashboardTLSKey, d.log)
	if err != nil {
		return hint.Wrap(err, "give both --dashboard-tls-cert and --dashboard-tls-key, as PEM files that belong together")
	}
	d.cert = cert
	return nil
}

// listenTCP listens on the address in the settings. If that is the default and is in use, it takes any free port.
func (d *Dashboard) listenTCP(ctx context.Context) (net.Listener, error) {
	s := d.startSettings
	addr, err := net.ResolveTCPAddr("tcp", s.DashboardListen)
	if err != nil {
		return nil, fmt.Errorf("the dashboard's address: %w", err)
	}
	exposed := !addr.IP.IsLoopback() && d.cert == nil
	if exposed && !s.DashboardInsecure {
		return nil, hint.Misuse(hint.New(
			"on "+s.DashboardListen+", the dashboard would send logins and bundles over the network in the clear",
			"add --dashboard-tls-cert and --dashboard-tls-key; or, on a network that you trust, --dashboard-insecure"))
	}

	var lc net.ListenConfig
	listener, err := lc.Listen(ctx, "tcp", addr.String())
	isDefault := s.Origins["dashboard"] == ""
	if errors.Is(err, netio.ErrAddressInUse) && isDefault {
		d.log.Warn("the dashboard's usual port is in use, so it takes another", "address", s.DashboardListen)
		return lc.Listen(ctx, "tcp", "127.0.0.1:0")
	}
	return listener, err
}

func (d *Dashboard) address() *net.TCPAddr { return d.listener.Addr().(*net.TCPAddr) }

func (d *Dashboard) port() string { return strconv.Itoa(d.address().Port) }

func (d *Dashboard) scheme() string {
	if d.cert != nil {
		return "https"
	}
	return "http"
}

// linkHost returns the host for login links: the first of dashboard_hosts, or else the listener's address. If the
// certificate does not cover that address, it is the certificate's first name.
func (d *Dashboard) linkHost() string {
	if hosts := d.startSettings.DashboardHosts; len(hosts) > 0 {
		return hosts[0]
	}
	ip := d.address().IP
	host := ip.String()
	if ip.IsUnspecified() {
		host = "127.0.0.1"
	}
	leaf := d.leafCertificate()
	if leaf == nil || leaf.VerifyHostname(host) == nil {
		return host
	}
	if len(leaf.DNSNames) == 0 || strings.HasPrefix(leaf.DNSNames[0], "*") {
		return host
	}
	return leaf.DNSNames[0]
}

// leafCertificate returns the certificate in use, or nil without TLS.
func (d *Dashboard) leafCertificate() *x509.Certificate {
	if d.cert == nil {
		return nil
	}
	return d.cert.Current().Leaf
}
