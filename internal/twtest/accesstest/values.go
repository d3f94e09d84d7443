package accesstest

import (
	"crypto/ed25519"
	"crypto/rand"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/request"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// NewSigner returns a new private key.
func NewSigner() ssh.Signer {
	_, private, _ := ed25519.GenerateKey(nil)
	return twtest.Must(ssh.NewSignerFromKey(private))
}

// NewKey returns a new public key.
func NewKey() ssh.PublicKey { return NewSigner().PublicKey() }

// Certify returns a certificate for key that never expires, and that may forward.
func Certify(ca ssh.Signer, key ssh.PublicKey, principal string, extensions ...string) *ssh.Certificate {
	cert := &ssh.Certificate{
		Key:             key,
		CertType:        ssh.UserCert,
		ValidPrincipals: []string{principal},
		ValidBefore:     ssh.CertTimeInfinity,
		Permissions:     ssh.Permissions{Extensions: map[string]string{"permit-port-forwarding": ""}},
	}
	for _, name := range extensions {
		cert.Extensions[name] = ""
	}
	if err := cert.SignCert(rand.Reader, ca); err != nil {
		panic(err)
	}
	return cert
}

// Postgres is the option that grants port 5432.
const Postgres = `permitopen="127.0.0.1:5432"`

// Line returns a line of authorized_keys, with its newline.
func Line(options string, key ssh.PublicKey, comment string) string {
	return strings.TrimSpace(options+" "+sshkey.Text(key)+" "+comment) + "\n"
}

// Ports reads mappings that must be well formed.
func Ports(text string) []target.Mapping { return twtest.Must(target.Parse(text)) }

// Grant returns a grant with a working credential of that kind, and with port 5432 unless that is up to an authority.
// An invite lasts an hour.
func Grant(name string, kind access.CredentialKind) access.Grant {
	g := access.Grant{Name: name, Credential: access.Credential{Kind: kind}, Ports: Ports("5432")}
	switch kind {
	case access.ProtectedKey:
		g.Credential.Passphrase = []byte("secret")
	case access.OwnKey:
		g.Credential.Key = NewKey()
	case access.Invite:
		g.Credential.InviteFor = time.Hour
	case access.Certificate:
		g.Ports = nil
	}
	return g
}

// Request returns a request for port 5432 that ends as expires says.
func Request(name, expires string) request.Request {
	return request.Request{Name: name, Rights: request.Rights{Ports: []string{"5432"}, Expires: &expires}}
}

// Keep returns an [access.Deliver] that stores its handover.
func Keep(handover *access.Handover) access.Deliver {
	return func(given access.Handover) error {
		*handover = given
		return nil
	}
}

// Discard is an [access.Deliver] that keeps nothing.
func Discard(access.Handover) error { return nil }
