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
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// A keyring is a server's sign-on provider, as that server last passed it on. A relay asks no provider itself.
type keyring struct {
	mu       sync.Mutex
	provider *oidc.Provider
	replaced chan struct{}
}

func (k *keyring) get() (_ *oidc.Provider, replaced <-chan struct{}) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.replaced == nil {
		k.replaced = make(chan struct{})
	}
	return k.provider, k.replaced
}

func (k *keyring) set(payload []byte) bool {
	provider := new(oidc.Provider)
	if json.Unmarshal(payload, provider) != nil {
		return false
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.replaced != nil {
		close(k.replaced)
	}
	k.provider, k.replaced = provider, nil
	return true
}

func (l *serverLink) checkToken(ctx context.Context, token string) error {
	provider, replaced := l.keys.get()
	if (provider == nil || provider.Lacks(token)) && l.send(relaylink.RequestKeys, relaylink.Assignment{}) == nil {
		select {
		case <-replaced:
			provider, _ = l.keys.get()
		case <-time.After(2 * oidc.Pause):
		case <-ctx.Done():
		}
	}
	if provider == nil {
		return errors.New("the server has named no provider")
	}
	_, err := provider.Verify(ctx, token)
	return err
}

// routeToken is layer 1 for someone who signs on. It opens only the way to enrol, for the time of a handshake.
func (r *Relay) routeToken(ctx context.Context, conn net.Conn, from netip.AddrPort) {
	server, token, err := vless.ReadToken(conn)
	if err != nil {
		return
	}
	l := r.linkOf(server)
	if l == nil {
		vless.Refuse(conn, vless.Offline)
		return
	}
	if err := l.checkToken(ctx, token); err != nil {
		r.log.Warn("connection refused", "address", from, "reason", "bad token", "server", server, "problem", display.Clip(err.Error(), 200))
		vless.Refuse(conn, vless.Refused)
		return
	}
	if vless.Grant(conn) == nil { // its connections stay counted, since a revoked user has a good token too
		r.carry(ctx, l, relaylink.Assignment{From: from, SignOn: true}, func(server net.Conn) { netio.Splice(conn, server) })
	}
}
