package oidc

import (
	"context"
	"sync"
	"time"

	gooidc "github.com/coreos/go-oidc/v3/oidc"
)

// discoveryTimeout bounds a fetch of the discovery document that callers share.
const discoveryTimeout = 30 * time.Second

// A discoveryCache keeps a provider's discovery document for [KeyTTL], and a failure for [MinFetchInterval], since a
// stranger can begin a sign-on. The zero value is empty.
type discoveryCache struct {
	mu   sync.Mutex
	last *discovery
}

// A discoverFunc asks a provider for its discovery document.
type discoverFunc func(context.Context) (*gooidc.Provider, error)

// A discovery is one fetch. Its other fields are set when done is closed.
type discovery struct {
	done     chan struct{}
	document *gooidc.Provider
	err      error
	expires  time.Time
}

// get returns the cached result, or else waits for one call of fetch, which goes on for the others if ctx ends.
func (c *discoveryCache) get(ctx context.Context, fetch discoverFunc) (*gooidc.Provider, error) {
	c.mu.Lock()
	if c.last == nil || c.last.hasExpired() {
		c.last = &discovery{done: make(chan struct{})}
		go c.last.run(context.WithoutCancel(ctx), fetch)
	}
	d := c.last
	c.mu.Unlock()

	select {
	case <-d.done:
		return d.document, d.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (d *discovery) run(ctx context.Context, fetch discoverFunc) {
	defer close(d.done)
	ctx, cancel := context.WithTimeout(ctx, discoveryTimeout)
	defer cancel()
	d.document, d.err = fetch(ctx)
	d.expires = time.Now().Add(KeyTTL)
	if d.err != nil {
		d.expires = time.Now().Add(MinFetchInterval)
	}
}

func (d *discovery) hasExpired() bool {
	select {
	case <-d.done:
		return time.Now().After(d.expires)
	default:
		return false
	}
}
