package access

import (
	"context"
	"errors"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// WhyGone explains, for the user who was logged in with key, why it is no longer in authorized_keys.
func (a *Access) WhyGone(ctx context.Context, name string, key ssh.PublicKey) tunnel.Reason {
	row, err := a.db.User(ctx, name)
	switch {
	case errors.Is(err, serverdb.ErrNotFound):
		return tunnel.Revoked
	case err != nil:
		return tunnel.UnknownKey
	case row.State == serverdb.Suspended || row.State == serverdb.Removed:
		return tunnel.Suspended
	case row.Proof != serverdb.ByCertificate && row.Key != sshkey.Text(key):
		return tunnel.Rotated
	}
	return tunnel.Revoked
}
