// Package relayaddr says where a relay is, how to recognise it, and what it calls a server. Bundles, codes, the
// database and the protocols all carry these.
package relayaddr

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/text/names"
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
	if address, err := Parse(e.Address, "443"); err != nil || address != e.Address {
		return errors.New("the relay's address is not HOST:PORT")
	}
	if len(e.Path) > 129 || !pathShape.MatchString(e.Path) || !pinShape.MatchString(e.Pin) {
		return errors.New("the relay's path or pin is malformed")
	}
	return nil
}

// Parse reads HOST[:PORT], and returns it with a port.
func Parse(text, defaultPort string) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port = strings.Trim(text, "[]"), defaultPort
	}
	ip, notIP := netip.ParseAddr(host)
	_, badPort := target.ParseNumber(port)
	if badPort != nil || ip.IsUnspecified() || ip.Zone() != "" || notIP != nil && (len(host) > 253 || !hostShape.MatchString(host)) {
		return "", hint.Wrap(fmt.Errorf("%q is not an address that others can dial", text),
			"write HOST or HOST:PORT, such as relay.example.com or 203.0.113.7:8443")
	}
	return net.JoinHostPort(host, port), nil
}

// A Route leads to a server through one relay.
type Route struct {
	Endpoint
	Server string `json:"server"` // the server's name at this relay
}

// Check reports whether each field is well formed.
func (r Route) Check() error {
	if err := r.Endpoint.Check(); err != nil {
		return err
	}
	return names.CheckServer(r.Server)
}

// LocalOnly reports whether each relay is at a loopback address, so that no other machine could use them.
func LocalOnly(relays []Route) bool {
	return !slices.ContainsFunc(relays, func(r Route) bool {
		host, _, _ := net.SplitHostPort(r.Address)
		return !target.Target{Host: target.CanonicalHost(host)}.IsLoopback()
	})
}
