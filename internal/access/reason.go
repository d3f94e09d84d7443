package access

import (
	"context"
	"errors"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/keypair"
	"github.com/tw-tunnel/tw/internal/store"
	"github.com/tw-tunnel/tw/internal/tunnel"
)

// WhyGone explains, for the user who was logged in with key, why it is no longer in authorized_keys.
func (a *Access) WhyGone(ctx context.Context, name string, key ssh.PublicKey) tunnel.Reason {
	row, err := a.db.User(ctx, name)
	switch {
	case errors.Is(err, store.ErrNotFound):
		return tunnel.Revoked
	case err != nil:
		return tunnel.UnknownKey
	case row.State == store.Suspended || row.State == store.Removed:
		return tunnel.Suspended
	case row.Proof != store.ByCertificate && row.Key != keypair.Text(key):
		return tunnel.Rotated
	}
	return tunnel.Revoked
}
