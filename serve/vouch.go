package serve

import (
	"crypto/x509"
	"encoding/json"
	"errors"
	"net/netip"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// maxVouchChain bounds the work that one request can cause.
const maxVouchChain = 8

// vouch answers [tunnel.RequestVouch].
func (sess *session) vouch(payload []byte) ([]byte, error) {
	s := sess.server
	var request tunnel.Vouch
	if err := json.Unmarshal(payload, &request); err != nil {
		return nil, errors.New("the request is malformed")
	}
	if request.Target.Kind != target.RDP || len(request.Chain) == 0 || len(request.Chain) > maxVouchChain {
		return nil, errors.New("the request is malformed")
	}
	entry, err := s.authorize(sess.origin(), sess.identity)
	if err != nil {
		return nil, access.ReasonOf(err)
	}
	permissions := permissionsOf(entry, s.dir.Settings.Get())
	if err := permissions.Check(request.Target, netip.Addr{}); err != nil {
		return nil, err
	}
	host := permissions.Services[request.Target.Host].Backend.Host
	if isIssuedFor(host, request.Chain, s.trust.Roots) {
		return []byte(tunnel.VouchSigned), nil
	}
	if host == target.Loopback {
		return []byte(tunnel.VouchLocal), nil
	}
	return nil, errors.New("no authority that the server trusts has issued the certificate for that desktop")
}

// isIssuedFor reports whether chain, which is not empty, is valid for a TLS server at host.
func isIssuedFor(host string, chain [][]byte, roots *x509.CertPool) bool {
	leaf, err := x509.ParseCertificate(chain[0])
	if err != nil {
		return false
	}
	intermediates := x509.NewCertPool()
	for _, der := range chain[1:] {
		certificate, err := x509.ParseCertificate(der)
		if err != nil {
			return false
		}
		intermediates.AddCert(certificate)
	}
	_, err = leaf.Verify(x509.VerifyOptions{DNSName: host, Roots: roots, Intermediates: intermediates})
	return err == nil
}
