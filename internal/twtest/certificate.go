package twtest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"path/filepath"
	"testing"
	"time"
)

// An Authority is a certificate authority that exists for one test.
type Authority struct {
	File string // its certificate, in PEM
	Pool *x509.CertPool
	t    testing.TB
	own  tls.Certificate
}

// NewAuthority makes an authority with that name.
func NewAuthority(t testing.TB, name string) *Authority {
	a := &Authority{t: t, Pool: x509.NewCertPool()}
	a.own = a.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
		NotBefore: time.Now().AddDate(-1, 0, 0), NotAfter: time.Now().AddDate(1, 0, 0),
	})
	a.Pool.AddCert(a.own.Leaf)
	a.File, _ = SaveCertificate(t, a.own)
	return a
}

// Issue makes a certificate for 127.0.0.1 and names, valid for a day from start.
func (a *Authority) Issue(start time.Time, names ...string) tls.Certificate {
	return a.sign(&x509.Certificate{
		DNSNames: names, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotBefore: start.Add(-time.Minute), NotAfter: start.AddDate(0, 0, 1),
	})
}

func (a *Authority) sign(template *x509.Certificate) tls.Certificate {
	key := Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	parent := a.own
	if parent.Leaf == nil {
		parent = tls.Certificate{Leaf: template, PrivateKey: key}
	}
	der := Must(x509.CreateCertificate(rand.Reader, template, parent.Leaf, key.Public(), parent.PrivateKey))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: Must(x509.ParseCertificate(der))}
}

// SaveCertificate writes a certificate and its key to two new files.
func SaveCertificate(t testing.TB, cert tls.Certificate) (certFile, keyFile string) {
	dir := t.TempDir()
	certFile, keyFile = filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	Write(t, certFile, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Certificate[0]})))
	Write(t, keyFile, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: Must(x509.MarshalPKCS8PrivateKey(cert.PrivateKey))})))
	return certFile, keyFile
}
