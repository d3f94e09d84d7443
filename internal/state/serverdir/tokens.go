package serverdir

import (
	"context"
	"errors"

	"github.com/tw-tunnel/tw/internal/access/token"
	"github.com/tw-tunnel/tw/internal/state/safefile"
)

// RevokeToken removes a token. On a full disk, it frees the folder's reserve for that.
func (d *Dir) RevokeToken(ctx context.Context, name string) error {
	var result error
	_ = safefile.WithReserve(d.Path, func() error { // result has its error.
		err := d.Tokens.Revoke(ctx, name)
		if !errors.Is(err, token.ErrNoToken) {
			result = err
			return err
		}
		if result == nil { // Otherwise the first try has removed the token, and only its event has failed.
			result = err
		}
		return nil
	})
	return result
}
