package relay

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/caddyserver/certmagic"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/netio/proxy"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
)

// renewalCheck is how often the certificate's age is looked at.
var renewalCheck = 10 * time.Minute

const alpnChallenge = "acme-tls/1"

// An acme gets a certificate for the relay's address, and renews it.
type acme struct {
	host   string
	cache  *certmagic.Cache
	config *certmagic.Config
}

// newACME makes tlsConfig serve the issued certificate and the TLS-ALPN-01 challenge. Until there is one, tlsConfig goes
// on serving what it did, so that bundles which pin that keep working.
func (r *Relay) newACME(tlsConfig *tls.Config) (*acme, error) {
	s, log := r.settings, zap.New(zapBridge{r.log})
	trust, err := carrier.LoadTrust(s.CA)
	if err != nil {
		return nil, err
	}
	a := new(acme)
	a.host, _, _ = net.SplitHostPort(r.state.Address)
	a.cache = certmagic.NewCache(certmagic.CacheOptions{
		GetConfigForCert:   func(certmagic.Certificate) (*certmagic.Config, error) { return a.config, nil },
		RenewCheckInterval: renewalCheck,
		Logger:             log,
	})
	a.config = certmagic.New(a.cache, certmagic.Config{
		Storage:            &certmagic.FileStorage{Path: r.folder.File("acme")},
		DefaultServerName:  a.host, // a client that dials an address sends no name
		FallbackServerName: a.host,
		OCSP:               certmagic.OCSPConfig{DisableStapling: true},
		Logger:             log,
	})
	issuer := certmagic.ACMEIssuer{
		CA: s.ACMEDirectory, Email: s.ACMEEmail, Agreed: true, TrustedRoots: trust.Roots, Logger: log,
		HTTPProxy: func(req *http.Request) (*url.URL, error) { return proxy.For(s.Proxy, req.URL.Host) },

		// certmagic finds this port taken, and leaves the challenge to our listener.
		AltTLSALPNPort:          r.Addr().(*net.TCPAddr).Port,
		DisableTLSALPNChallenge: s.ACMEChallenge == "http-01",
		DisableHTTPChallenge:    s.ACMEChallenge == "tls-alpn-01",
		AltHTTPPort:             s.ACMEHTTPPort,
	}
	issuer.ListenHost, _, _ = net.SplitHostPort(s.Listen)
	if s.ACMEDirectory != config.Defaults().ACMEDirectory {
		issuer.TestCA = s.ACMEDirectory // retries would otherwise go to Let's Encrypt's staging service
	}
	if _, err := netip.ParseAddr(a.host); err == nil {
		issuer.Profile = "shortlived" // the only one under which addresses are certified
	}
	a.config.Issuers = []certmagic.Issuer{certmagic.NewACMEIssuer(a.config, issuer)}

	fallback := tlsConfig.GetCertificate
	tlsConfig.NextProtos = append(tlsConfig.NextProtos, alpnChallenge)
	tlsConfig.GetCertificate = func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		ready := len(a.cache.AllMatchingCertificates(a.host)) > 0
		if slices.Contains(hello.SupportedProtos, alpnChallenge) { // certmagic would log an error for each stranger who asks
			_, ready = certmagic.GetACMEChallenge(hello.ServerName)
		}
		if !ready {
			return fallback(hello)
		}
		return a.config.GetCertificate(hello)
	}
	return a, nil
}

// zapBridge passes certmagic's messages to slog.
type zapBridge struct{ log *slog.Logger }

func slogLevel(level zapcore.Level) slog.Level { return slog.Level(4 * min(level, zapcore.ErrorLevel)) }

func (b zapBridge) Enabled(level zapcore.Level) bool {
	return b.log.Enabled(context.Background(), slogLevel(level))
}

func (b zapBridge) With(fields []zapcore.Field) zapcore.Core {
	values, log := zapcore.NewMapObjectEncoder(), b.log
	for _, f := range fields {
		f.AddTo(values)
	}
	for key, value := range values.Fields {
		log = log.With(key, value)
	}
	return zapBridge{log}
}

func (b zapBridge) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if entry.Level < zapcore.InfoLevel || !b.Enabled(entry.Level) { // its debug messages hold whole requests
		return checked
	}
	return checked.AddCore(entry, b)
}

func (b zapBridge) Write(entry zapcore.Entry, fields []zapcore.Field) error {
	b.With(fields).(zapBridge).log.Log(context.Background(), slogLevel(entry.Level), "acme", "message", entry.Message)
	return nil
}

func (zapBridge) Sync() error { return nil }
