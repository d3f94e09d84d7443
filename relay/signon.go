package relay

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/cred/oidc"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// A providerCache has a server's sign-on provider, with its keys, as that server last passed it on. A relay asks no
// provider itself. The zero value has none.
type providerCache struct {
	mu       sync.Mutex
	provider *oidc.Provider
	replaced chan struct{} // The next set closes it. It is nil until get needs it.
}

// get returns the provider, which may be nil, and a channel that is closed when another replaces it.
func (c *providerCache) get() (provider *oidc.Provider, replaced <-chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.replaced == nil {
		c.replaced = make(chan struct{})
	}
	return c.provider, c.replaced
}

// set takes a provider as JSON.
func (c *providerCache) set(payload []byte) error {
	provider := new(oidc.Provider)
	if err := json.Unmarshal(payload, provider); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.provider = provider
	if c.replaced != nil {
		close(c.replaced)
		c.replaced = nil
	}
	return nil
}

// providerFor returns the server's provider, or nil. If that lacks the token's key, it first asks the server for new
// keys, and waits a moment for them.
func (l *serverLink) providerFor(ctx context.Context, token string) *oidc.Provider {
	provider, replaced := l.provider.get()
	if provider != nil && !provider.LacksKeyFor(token) {
		return provider
	}
	if err := l.send(relaylink.RequestKeys, relaylink.Assignment{}); err != nil {
		return provider
	}
	select {
	case <-replaced:
		provider, _ = l.provider.get()
	case <-time.After(2 * oidc.MinFetchInterval):
	case <-ctx.Done():
	}
	return provider
}

func (l *serverLink) checkToken(ctx context.Context, token string) error {
	provider := l.providerFor(ctx, token)
	if provider == nil {
		return errors.New("the server has named no provider")
	}
	_, err := provider.Verify(ctx, token)
	return err
}

// serveSignOn is layer 1 for someone who signs on. A token is good only for enrolling, and for the time of a
// handshake: the connection keeps its slot and that deadline, since a revoked user has a good token too.
func (r *Relay) serveSignOn(ctx context.Context, conn net.Conn, from netip.AddrPort) {
	server, token, err := vless.ReadToken(conn)
	if err != nil {
		return
	}
	link := r.linkOf(server)
	if link == nil {
		vless.Refuse(conn, vless.Offline)
		return
	}
	if err := link.checkToken(ctx, token); err != nil {
		r.log.Warn("connection refused",
			"address", from, "reason", "bad token", "server", server, "problem", display.Clip(err.Error(), 200))
		vless.Refuse(conn, vless.Refused)
		return
	}
	if err := vless.Grant(conn); err != nil {
		return
	}
	r.splice(ctx, link, relaylink.Assignment{From: from, SignOn: true}, conn)
}
