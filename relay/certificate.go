package relay

import (
	"context"
	"crypto/tls"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred/tlscert"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// checkTLSSettings refuses settings that contradict each other.
func checkTLSSettings(s config.Relay) error {
	files := s.TLSCert != "" || s.TLSKey != ""
	needsName := s.ACME || s.PlainHTTP
	if (files && needsName) || (s.ACME && s.PlainHTTP) {
		return hint.New("the relay has been given more than one way to do TLS", "keep one of --tls-cert, --acme and --plain-http")
	}
	if files && (s.TLSCert == "" || s.TLSKey == "") {
		return hint.New("a certificate needs its key", "give both --tls-cert and --tls-key")
	}
	if needsName && s.Address == "" {
		return hint.New("the relay needs to know its public name", "add --address HOST")
	}
	return nil
}

// isSelfSigned reports whether visitors see only the relay's own certificate.
func isSelfSigned(s config.Relay) bool { return s.TLSCert == "" && !s.ACME && !s.PlainHTTP }

// openCertificates sets r.tls, unless a web server in front speaks TLS, and records what new join codes pin.
func (r *Relay) openCertificates(ctx context.Context) error {
	own, err := r.folder.Certificate()
	if err != nil {
		return err
	}
	pinned := &own
	switch {
	case r.settings.PlainHTTP:
		r.tls = nil
	case r.settings.TLSCert != "":
		files, err := tlscert.Load(r.settings.TLSCert, r.settings.TLSKey, r.log)
		if err != nil {
			return hint.Wrap(err, "give --tls-cert and --tls-key PEM files that belong together")
		}
		pinned = files.Current()
		r.tls = newTLSConfig(files.Get)
	case r.settings.ACME:
		r.acme, err = r.newACME(&own)
		if err != nil {
			return err
		}
		r.tls = newTLSConfig(r.acme.getCertificate)
		r.tls.NextProtos = append(r.tls.NextProtos, alpnChallenge)
	default:
		r.tls = newTLSConfig(func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &own, nil })
	}
	return r.folder.SetPin(ctx, relayaddr.Pin(pinned.Certificate[0]))
}

func newTLSConfig(getCertificate func(*tls.ClientHelloInfo) (*tls.Certificate, error)) *tls.Config {
	return &tls.Config{
		NextProtos:                  []string{"h2", "http/1.1"},
		DynamicRecordSizingDisabled: true,
		SessionTicketsDisabled:      true, // No tw client resumes TLS.
		GetCertificate:              getCertificate,
	}
}
