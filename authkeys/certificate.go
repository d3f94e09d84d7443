package authkeys

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/text/display"
)

// certify returns what the authority's line e grants to the holder of cert: its own rights, narrowed by the
// certificate's.
func (e *Entry) certify(cert *ssh.Certificate, login Login) (*Entry, error) {
	granted := *e
	var err error
	if granted.Principal, err = e.principal(cert, login); err != nil {
		return nil, err
	}
	// x/crypto is asked about the signature alone, at a time at which the certificate is valid.
	checker := ssh.CertChecker{Clock: func() time.Time { return unixTime(cert.ValidAfter) }}
	for option := range cert.CriticalOptions {
		checker.SupportedCriticalOptions = append(checker.SupportedCriticalOptions, option)
	}
	switch {
	case cert.CertType != ssh.UserCert:
		return nil, errors.New("the certificate is a host's")
	case !sshkey.IsEd25519(cert.Key):
		return nil, errors.New("the certified key is not Ed25519")
	case checker.CheckCert(granted.Principal, cert) != nil:
		return nil, errors.New("the certificate is not validly signed")
	case login.Time.Before(unixTime(cert.ValidAfter)):
		return nil, errors.New("the certificate is not valid yet")
	case !login.Time.Before(unixTime(cert.ValidBefore)):
		return nil, ErrExpired
	}
	for option, value := range cert.CriticalOptions {
		if err := e.checkCritical(option, value, login.From); err != nil {
			return nil, err
		}
	}
	if end := unixTime(cert.ValidBefore); cert.ValidBefore < forever && (e.Expires.IsZero() || end.Before(e.Expires)) {
		granted.Expires = end
	}
	if _, ok := cert.Extensions["permit-port-forwarding"]; !ok {
		granted.Permits = nil
	}
	return &granted, nil
}

// forever is the start of the year 9999.
const forever = 253370764800

func unixTime(seconds uint64) time.Time { return time.Unix(int64(min(seconds, forever)), 0) }

// principal returns the one under which the certificate logs in. A certificate that has none is good for nobody.
func (e *Entry) principal(cert *ssh.Certificate, login Login) (string, error) {
	for _, p := range cert.ValidPrincipals {
		if listed := slices.Contains(e.principals, p); p != "" && (listed && !login.Known || p == login.User && (listed || e.principals == nil)) {
			return p, nil
		}
	}
	return "", ErrPrincipal
}

func (e *Entry) checkCritical(option, value string, from netip.Addr) error {
	switch option {
	case "force-command": // no command is ever run, but sshd refuses two that differ
		if e.command != nil && *e.command != value {
			return errors.New("the certificate's command is not the line's")
		}
		return nil
	case "source-address":
		list, err := parseAddressList(value)
		if err != nil || strings.ContainsAny(value, "!*?") || !list.matches(from) {
			return ErrAddress
		}
		return nil
	}
	return fmt.Errorf("tw cannot enforce the certificate's critical option %q", display.Clip(option, 40))
}
