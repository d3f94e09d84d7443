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

const selectTokens = "SELECT name, read_only, created FROM tokens " //nolint:gosec // This is a query, not a secret.

func scanToken(rows *sql.Rows, t *Token) error {
	var created int64
	err := rows.Scan(&t.Name, &t.ReadOnly, &created)
	t.Created = fromMillis(created)
	return err
}

// Tokens returns every token, by name.
func (db *DB) Tokens(ctx context.Context) ([]Token, error) {
	return queryAll(ctx, db, scanToken, selectTokens+"ORDER BY name")
}

// TokenByHash returns the token with that hash.
func (db *DB) TokenByHash(ctx context.Context, hash string) (Token, error) {
	return queryOne(ctx, db, scanToken, selectTokens+"WHERE hash = ?", hash)
}

// AddToken adds a token, and reports false if the name is taken.
func (db *DB) AddToken(ctx context.Context, t Token, hash string) (bool, error) {
	added, err := db.execCount(ctx, "INSERT OR IGNORE INTO tokens (name, hash, read_only, created) VALUES (?, ?, ?, ?)",
		t.Name, hash, t.ReadOnly, millis(t.Created))
	return added > 0, err
}

// DeleteToken removes a token, and reports whether there was one.
func (db *DB) DeleteToken(ctx context.Context, name string) (bool, error) {
	deleted, err := db.execCount(ctx, "DELETE FROM tokens WHERE name = ?", name)
	return deleted > 0, err
}
