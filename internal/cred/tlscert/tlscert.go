// Package tlscert serves a TLS certificate from files, and reloads it when they change.
package tlscert

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"github.com/tw-tunnel/tw/internal/state/safefile"
)

const maxFileSize = 1 << 20

// A Certificate is a TLS certificate and its key in two files, which a renewal may replace one after the other.
// It is safe for concurrent use.
type Certificate struct {
	certFile string
	keyFile  string
	log      *slog.Logger

	mu       sync.Mutex
	contents []byte           // contents is both files as they were last read, even if they made no pair.
	current  *tls.Certificate // current is the last good pair.
}

// Load reads the files, which must make a pair now.
func Load(certFile, keyFile string, log *slog.Logger) (*Certificate, error) {
	c := &Certificate{certFile: certFile, keyFile: keyFile, log: log}
	if _, err := c.reload(); err != nil {
		return nil, fmt.Errorf("read the TLS certificate: %w", err)
	}
	return c, nil
}

// reload reads the files, and reports whether it has replaced c.current. It returns an error only once for the same
// contents, so that a fault is not logged at every handshake.
func (c *Certificate) reload() (bool, error) {
	// Both files are read in any case. One that cannot be read counts as empty in the comparison.
	cert, certErr := safefile.Read(c.certFile, maxFileSize)
	key, keyErr := safefile.Read(c.keyFile, maxFileSize)
	contents := slices.Concat(cert, key)
	if c.current != nil && bytes.Equal(contents, c.contents) {
		return false, nil
	}
	c.contents = contents
	if certErr != nil {
		return false, certErr
	}
	if keyErr != nil {
		return false, keyErr
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return false, err
	}
	c.current = &pair
	return true, nil
}

// Current returns the pair that the files hold. While they do not make a pair, it returns the last good one.
func (c *Certificate) Current() *tls.Certificate {
	c.mu.Lock()
	defer c.mu.Unlock()
	replaced, err := c.reload()
	if err != nil {
		c.log.Warn("certificate not reloaded; the last good one stays", "file", c.certFile, "problem", err)
	}
	if replaced {
		c.log.Info("certificate reloaded", "file", c.certFile, "expires", c.current.Leaf.NotAfter)
	}
	return c.current
}

// Get is [Certificate.Current] in the form of tls.Config.GetCertificate.
func (c *Certificate) Get(*tls.ClientHelloInfo) (*tls.Certificate, error) { return c.Current(), nil }
