package relay

import (
	"context"
	"crypto/tls"
	"fmt"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred/tlscert"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// checkCertificateSettings refuses those that contradict each other.
func checkCertificateSettings(s config.Settings) error {
	files := s.TLSCert+s.TLSKey != ""
	switch {
	case files && s.ACME, s.PlainHTTP && (files || s.ACME):
		return hint.New("the relay has been given more than one way to do TLS", "keep one of --tls-cert, --acme and --plain-http")
	case files && (s.TLSCert == "" || s.TLSKey == ""):
		return hint.New("a certificate needs its key", "give both --tls-cert and --tls-key")
	case (s.ACME || s.PlainHTTP) && s.Address == "":
		return hint.New("the relay needs to know its public name", "add --address HOST")
	}
	return nil
}

// openCertificates sets r.tls, unless a web server in front has the TLS, and records what new codes pin.
func (r *Relay) openCertificates(ctx context.Context) error {
	own, err := r.folder.Certificate()
	if err != nil {
		return hint.Wrap(fmt.Errorf("read the relay's certificate: %w", err), "restore it from a backup: bundles have pinned it")
	}
	pinned := &own
	config := &tls.Config{
		NextProtos:                  []string{"h2", "http/1.1"},
		DynamicRecordSizingDisabled: true,
		SessionTicketsDisabled:      true, // no tw client resumes TLS
		GetCertificate:              func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &own, nil },
	}
	switch s := r.settings; {
	case s.PlainHTTP:
		config = nil
	case s.TLSCert != "":
		files, err := tlscert.Load(s.TLSCert, s.TLSKey, r.log)
		if err != nil {
			return hint.Wrap(err, "give --tls-cert and --tls-key PEM files that belong together")
		}
		pinned, config.GetCertificate = files.Current(), files.Get
	case s.ACME:
		if r.acme, err = r.newACME(config); err != nil {
			return err
		}
	}
	r.tls = config
	return r.folder.SetPin(ctx, relayaddr.Pin(pinned.Certificate[0]))
}
