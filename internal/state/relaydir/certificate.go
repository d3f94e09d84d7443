package relaydir

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// certificateFile holds the certificate and its key together, so that they are written as one.
const certificateFile = "tls.pem"

// Certificate returns the self-signed certificate that codes and bundles pin.
func (f Folder) Certificate() (tls.Certificate, error) {
	cert, err := tls.LoadX509KeyPair(f.File(certificateFile), f.File(certificateFile))
	if err != nil {
		err = fmt.Errorf("read the relay's certificate: %w", err)
		return tls.Certificate{}, hint.Wrap(err, "restore it from a backup: bundles have pinned it")
	}
	return cert, nil
}

func (f Folder) ensureCertificate() error {
	_, err := f.Certificate()
	if errors.Is(err, fs.ErrNotExist) {
		return f.makeCertificate()
	}
	return err
}

// makeCertificate makes a certificate that looks like any web server's placeholder, and does not name tw.
func (f Folder) makeCertificate() error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: "localhost"},
		DNSNames:    []string{"localhost"},
		NotBefore:   time.Now().AddDate(0, 0, -1),
		NotAfter:    time.Now().AddDate(30, 0, 0),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})
	keyPEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})
	return safefile.Replace(f.File(certificateFile), slices.Concat(certPEM, keyPEM))
}
