// Package carrier moves a byte stream to and from a relay's one TLS port, in a form that web servers and proxies
// pass on. [Dialer] is the near end and [Handler] the relay's.
package carrier

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"

	"github.com/tw-tunnel/tw/internal/hint"
	"github.com/tw-tunnel/tw/internal/ports"
)

// An Endpoint says where a relay is and how to recognise it.
type Endpoint struct {
	Address string `json:"address"` // HOST:PORT
	Path    string `json:"path"`    // the secret path
	Pin     string `json:"pin"`     // as [Pin] returns it
}

// Pin returns the SHA-256 of a DER certificate in hex, which is how Xray pins one too.
func Pin(der []byte) string {
	sum := sha256.Sum256(der)
	return hex.EncodeToString(sum[:])
}

var (
	hostShape = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9._-]*$`)
	pathShape = regexp.MustCompile(`^/[A-Za-z0-9_-]+$`)
	pinShape  = regexp.MustCompile(`^[0-9a-f]{64}$`)
)

// Check reports whether each field is well formed.
func (e Endpoint) Check() error {
	if address, err := ParseAddress(e.Address, "443"); err != nil || address != e.Address {
		return errors.New("the relay's address is not HOST:PORT")
	}
	if len(e.Path) > 129 || !pathShape.MatchString(e.Path) || !pinShape.MatchString(e.Pin) {
		return errors.New("the relay's path or pin is malformed")
	}
	return nil
}

// ParseAddress reads HOST[:PORT], and returns it with a port.
func ParseAddress(text, defaultPort string) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port = strings.Trim(text, "[]"), defaultPort
	}
	ip, notIP := netip.ParseAddr(host)
	_, badPort := ports.ParseNumber(port)
	if badPort != nil || ip.IsUnspecified() || ip.Zone() != "" || notIP != nil && (len(host) > 253 || !hostShape.MatchString(host)) {
		return "", hint.Wrap(fmt.Errorf("%q is not an address that others can dial", text),
			"write HOST or HOST:PORT, such as relay.example.com or 203.0.113.7:8443")
	}
	return net.JoinHostPort(host, port), nil
}
