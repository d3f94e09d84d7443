package p2p

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// protocol is the name of the protocol in the TLS handshake.
const protocol = "tw-p2p"

var errWrongPin = errors.New("the peer's certificate is not the one that it named inside SSH")

// newCertificate returns a certificate with a new key. Only its pin counts, so it has no name and no dates.
func newCertificate() (tls.Certificate, error) {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("make a key: %w", err)
	}
	template := new(x509.Certificate)
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("make a certificate: %w", err)
	}
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}, nil
}

// tlsConfig returns the configuration for either end, whose peer must have that pin.
func tlsConfig(own tls.Certificate, peerPin string) *tls.Config {
	return &tls.Config{
		Certificates:           []tls.Certificate{own},
		MinVersion:             tls.VersionTLS13,
		NextProtos:             []string{protocol},
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
		InsecureSkipVerify:     true, //nolint:gosec // VerifyConnection checks the pin.
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) == 0 || relayaddr.Pin(state.PeerCertificates[0].Raw) != peerPin {
				return errWrongPin
			}
			return nil
		},
	}
}
