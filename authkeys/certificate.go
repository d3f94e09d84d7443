package authkeys

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/keytype"
	"github.com/tw-tunnel/tw/internal/text/display"
)

// forever is the start of the year 9999 in Unix time. A certificate that is valid until then never expires.
const forever = 253370764800

// authorizeCertificate returns what the authority's line e grants to the holder of cert: the line's own rights,
// narrowed by the certificate's.
func (e *Entry) authorizeCertificate(cert *ssh.Certificate, login Login) (*Entry, error) {
	principal, err := e.choosePrincipal(cert, login)
	if err != nil {
		return nil, err
	}
	if err := checkCertificate(cert, principal, login.Time); err != nil {
		return nil, err
	}
	for name, value := range cert.CriticalOptions {
		if err := e.checkCriticalOption(name, value, login.From); err != nil {
			return nil, err
		}
	}

	granted := *e
	granted.Principal = principal
	if cert.ValidBefore < forever {
		granted.limitExpiry(unixTime(cert.ValidBefore))
	}
	if _, ok := cert.Extensions["permit-port-forwarding"]; !ok {
		granted.Permits = nil
	}
	return &granted, nil
}

// choosePrincipal returns the principal under which cert logs in. A certificate that has none is good for nobody.
func (e *Entry) choosePrincipal(cert *ssh.Certificate, login Login) (string, error) {
	for _, principal := range cert.ValidPrincipals {
		if e.acceptsPrincipal(principal, login) {
			return principal, nil
		}
	}
	return "", ErrPrincipal
}

func (e *Entry) acceptsPrincipal(principal string, login Login) bool {
	if principal == "" {
		return false
	}
	if e.principals == nil {
		return principal == login.User
	}
	if login.Known && principal != login.User {
		return false
	}
	return slices.Contains(e.principals, principal)
}

// checkCertificate checks the type, key, signature and validity period of cert.
func checkCertificate(cert *ssh.Certificate, principal string, now time.Time) error {
	switch {
	case cert.CertType != ssh.UserCert:
		return errors.New("the certificate is a host's")
	case !keytype.IsEd25519(cert.Key):
		return errors.New("the certified key is not Ed25519")
	case !hasValidSignature(cert, principal):
		return errors.New("the certificate is not validly signed")
	case now.Before(unixTime(cert.ValidAfter)):
		return errors.New("the certificate is not valid yet")
	case !now.Before(unixTime(cert.ValidBefore)):
		return ErrExpired
	}
	return nil
}

// hasValidSignature asks x/crypto about the signature alone. CheckCert checks more than that, so it is given a time
// at which the certificate is valid, and is told that every critical option is supported.
func hasValidSignature(cert *ssh.Certificate, principal string) bool {
	checker := ssh.CertChecker{
		Clock: func() time.Time { return unixTime(cert.ValidAfter) },
	}
	for name := range cert.CriticalOptions {
		checker.SupportedCriticalOptions = append(checker.SupportedCriticalOptions, name)
	}
	return checker.CheckCert(principal, cert) == nil
}

func unixTime(seconds uint64) time.Time {
	return time.Unix(int64(min(seconds, forever)), 0)
}

func (e *Entry) checkCriticalOption(name, value string, from netip.Addr) error {
	switch name {
	case "force-command":
		// tw never runs the command, but sshd refuses two that differ.
		if e.command != nil && *e.command != value {
			return errors.New("the certificate's command is not the line's")
		}
		return nil
	case "source-address":
		return checkSourceAddress(value, from)
	default:
		return fmt.Errorf("tw cannot enforce the certificate's critical option %q", display.Clip(name, maxQuotedName))
	}
}

// checkSourceAddress checks from against a list that is written like a from option, without wildcards or negation.
func checkSourceAddress(value string, from netip.Addr) error {
	if strings.ContainsAny(value, "!*?") {
		return ErrAddress
	}
	list, err := parseAddressList(value)
	if err != nil || !list.matches(from) {
		return ErrAddress
	}
	return nil
}
