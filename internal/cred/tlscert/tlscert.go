// Package tlscert serves a TLS certificate from files, and reloads it when they change.
package tlscert

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"github.com/tw-tunnel/tw/internal/state/safefile"
)

// A Certificate is a TLS certificate and its key in two files, which a renewal may replace one after the other.
type Certificate struct {
	certFile, keyFile string
	log               *slog.Logger

	mu      sync.Mutex
	seen    []byte // both files, as last read
	current *tls.Certificate
}

// Load reads the files, which must belong together now.
func Load(certFile, keyFile string, log *slog.Logger) (*Certificate, error) {
	c := &Certificate{certFile: certFile, keyFile: keyFile, log: log}
	if _, err := c.reload(); err != nil {
		return nil, fmt.Errorf("read the TLS certificate: %w", err)
	}
	return c, nil
}

// reload reports whether the files have changed.
func (c *Certificate) reload() (changed bool, _ error) {
	const limit = 1 << 20
	cert, certErr := safefile.Read(c.certFile, limit)
	key, keyErr := safefile.Read(c.keyFile, limit)
	both := slices.Concat(cert, key)
	if c.current != nil && bytes.Equal(both, c.seen) {
		return false, nil
	}
	c.seen = both
	pair, err := tls.X509KeyPair(cert, key)
	if err = cmp.Or(certErr, keyErr, err); err == nil {
		c.current = &pair
	}
	return true, err
}

// Current returns what the files hold, or while they do not make a pair, the last pair that they made.
func (c *Certificate) Current() *tls.Certificate {
	c.mu.Lock()
	defer c.mu.Unlock()
	if changed, err := c.reload(); err != nil {
		c.log.Warn("certificate not reloaded; the last good one stays", "file", c.certFile, "problem", err)
	} else if changed {
		c.log.Info("certificate reloaded", "file", c.certFile, "expires", c.current.Leaf.NotAfter)
	}
	return c.current
}

// Get is [Certificate.Current] in the form of tls.Config.GetCertificate.
func (c *Certificate) Get(*tls.ClientHelloInfo) (*tls.Certificate, error) { return c.Current(), nil }
