package access

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/text/names"
)

// CreateToken makes an API token, and returns its text, which is not stored. An empty name is made up.
func (a *Access) CreateToken(ctx context.Context, name string, readOnly bool) (_ serverdb.Token, text string, _ error) {
	if name == "" {
		name = "token-" + strings.ToLower(rand.Text()[:6])
	}
	t, text := serverdb.Token{Name: name, ReadOnly: readOnly, Created: time.Now().UTC().Truncate(time.Second)}, "twapi1_"+rand.Text()
	if err := names.CheckUser(name); err != nil {
		return t, "", hint.Misuse(err)
	}
	added, err := a.db.AddToken(ctx, t, cred.HashSecret(text))
	if err != nil {
		return t, "", err
	}
	if !added {
		return t, "", hint.Wrap(fmt.Errorf("token %q %w", name, ErrExists), "pick another name, or revoke it first")
	}
	if readOnly {
		name += ", read-only"
	}
	return t, text, a.Record(ctx, audit.Event{Kind: audit.TokenCreated, Detail: name})
}

// Token returns the token with that text, or serverdb.ErrNotFound.
func (a *Access) Token(ctx context.Context, text string) (serverdb.Token, error) {
	return a.db.TokenByHash(ctx, cred.HashSecret(text))
}

// RevokeToken removes an API token.
func (a *Access) RevokeToken(ctx context.Context, name string) error {
	found, err := a.db.DeleteToken(ctx, name)
	if err != nil {
		return err
	}
	if !found {
		return hint.New("there is no token of that name", "see their names with: tw list tokens")
	}
	return a.Record(ctx, audit.Event{Kind: audit.TokenRevoked, Detail: name})
}
