package serve

import (
	"context"
	"encoding/json"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/oidc"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// providerRetry is how long after a failure the sign-on provider is asked again.
const providerRetry = time.Minute

// sendProviderKeys gives the relay the sign-on provider's keys: at first, as they age, and when it meets one that it
// lacks. It returns when ctx ends, or at once if sign-on is not set up.
func (u *uplink) sendProviderKeys(ctx context.Context, conn ssh.Conn) {
	source, err := u.server.dir.Provider()
	if err != nil {
		return
	}
	fresh := false // At first, keys that another link has fetched will do.
	for {
		next := oidc.KeyTTL
		provider, err := source.Provider(ctx, fresh)
		if err != nil {
			next = providerRetry
			if ctx.Err() == nil {
				u.log.Warn("nobody can sign on", "problem", err)
			}
		} else {
			payload, _ := json.Marshal(provider)                                  // It was read from JSON.
			_, _, _ = conn.SendRequest(relaylink.RequestProvider, false, payload) // It fails only with the link.
		}
		fresh = true

		select {
		case <-ctx.Done():
			return
		case <-u.keysNeeded:
		case <-time.After(next):
		}
	}
}
