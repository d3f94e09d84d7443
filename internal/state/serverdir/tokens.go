package serverdir

import "context"

// RevokeToken ends a token.
func (d *Dir) RevokeToken(ctx context.Context, name string) error { return d.Tokens.Revoke(ctx, name) }
