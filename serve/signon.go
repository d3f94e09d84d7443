package serve

import (
	"context"
	"encoding/json"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/oidc"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// passKeys gives the relay the sign-on provider's keys: at first, as they age, and when it meets one that it lacks.
func (u *uplink) passKeys(ctx context.Context, conn ssh.Conn) {
	source, err := u.server.access.SignOnSource()
	if err != nil {
		return
	}
	for fresh := false; ; fresh = true {
		wait := oidc.KeyLife
		if provider, err := source.Provider(ctx, fresh); err == nil {
			payload, _ := json.Marshal(provider)
			_, _, _ = conn.SendRequest(relaylink.RequestProvider, false, payload) // fails only with the link
		} else if wait = time.Minute; ctx.Err() == nil {
			u.log.Warn("nobody can sign on", "problem", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-u.keysWanted:
		case <-time.After(wait):
		}
	}
}
