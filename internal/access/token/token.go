// Package token makes, recognises and revokes the bearer tokens of the API.
package token

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/text/names"
)

// prefix starts the text of every token, with its format's version.
const prefix = "twapi1_"

// ErrUnknown says that no token has a text.
var ErrUnknown = errors.New("the token is not known")

// Tokens are the tokens of one server.
type Tokens struct {
	db  *serverdb.DB
	now func() time.Time
}

// New returns the tokens in db.
func New(db *serverdb.DB, now func() time.Time) *Tokens { return &Tokens{db: db, now: now} }

// Create makes a token, and returns its text, which is not stored. An empty name is made up.
func (ts *Tokens) Create(ctx context.Context, name string, readOnly bool) (serverdb.Token, string, error) {
	if name == "" {
		name = "token-" + strings.ToLower(rand.Text()[:6])
	}
	if err := names.CheckUser(name); err != nil {
		return serverdb.Token{}, "", hint.Misuse(err)
	}
	t := serverdb.Token{Name: name, ReadOnly: readOnly, Created: ts.now().UTC().Truncate(time.Second)}
	text := prefix + rand.Text()
	event := audit.Event{Kind: audit.TokenCreated, Detail: name}
	if readOnly {
		event.Detail += ", read-only"
	}
	err := ts.db.Transact(ctx, func(tx *serverdb.DB) error {
		added, err := tx.AddToken(ctx, t, cred.HashSecret(text))
		if err != nil {
			return err
		}
		if !added {
			return hint.Wrap(fmt.Errorf("token %q %w", name, access.ErrExists), "pick another name, or revoke it first")
		}
		return tx.Record(ctx, event)
	})
	if err != nil {
		return serverdb.Token{}, "", err
	}
	return t, text, nil
}

// List returns every token, by name.
func (ts *Tokens) List(ctx context.Context) ([]serverdb.Token, error) { return ts.db.Tokens(ctx) }

// Find returns the token with that text, or [ErrUnknown].
func (ts *Tokens) Find(ctx context.Context, text string) (serverdb.Token, error) {
	t, err := ts.db.TokenByHash(ctx, cred.HashSecret(text))
	if errors.Is(err, serverdb.ErrNotFound) {
		return serverdb.Token{}, ErrUnknown
	}
	return t, err
}

// Revoke removes a token. It stays removed even if the event cannot be recorded.
func (ts *Tokens) Revoke(ctx context.Context, name string) error {
	found, err := ts.db.DeleteToken(ctx, name)
	if err != nil {
		return err
	}
	if !found {
		return hint.New("there is no token of that name", "see their names with: tw list tokens")
	}
	return ts.db.Record(ctx, audit.Event{Kind: audit.TokenRevoked, Detail: name})
}
