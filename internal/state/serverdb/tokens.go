package serverdb

import (
	"context"
	"database/sql"
	"time"
)

// A Token admits a program to the API. Only its hash is stored.
type Token struct {
	Name     string    `json:"name"`
	ReadOnly bool      `json:"read_only"`
	Created  time.Time `json:"created"`
}

const selectTokens = "SELECT name, read_only, created FROM tokens " //nolint:gosec // a query

func scanToken(rows *sql.Rows, t *Token) error {
	var created int64
	err := rows.Scan(&t.Name, &t.ReadOnly, &created)
	t.Created = fromMillis(created)
	return err
}

// Tokens returns every token, by name.
func (s *Store) Tokens(ctx context.Context) ([]Token, error) {
	return list(ctx, s, scanToken, selectTokens+"ORDER BY name")
}

// TokenByHash returns the token with that hash.
func (s *Store) TokenByHash(ctx context.Context, hash string) (Token, error) {
	return one(list(ctx, s, scanToken, selectTokens+"WHERE hash = ?", hash))
}

// AddToken adds a token, and reports false if the name is taken.
func (s *Store) AddToken(ctx context.Context, t Token, hash string) (bool, error) {
	added, err := list(ctx, s, scanValue[string], "INSERT OR IGNORE INTO tokens VALUES (?, ?, ?, ?) RETURNING name", t.Name, hash, t.ReadOnly, millis(t.Created))
	return len(added) > 0, err
}

// DeleteToken removes a token, and reports whether there was one.
func (s *Store) DeleteToken(ctx context.Context, name string) (bool, error) {
	gone, err := list(ctx, s, scanValue[string], "DELETE FROM tokens WHERE name = ? RETURNING name", name)
	return len(gone) > 0, err
}
