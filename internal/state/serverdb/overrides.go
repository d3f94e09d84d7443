package serverdb

import (
	"cmp"
	"context"
	"database/sql"

	"github.com/tw-tunnel/tw/internal/config"
)

// Overrides returns what the server was given from outside tw.toml at its last start.
func (s *Store) Overrides(ctx context.Context) ([]config.Override, error) {
	return list(ctx, s, func(rows *sql.Rows, o *config.Override) error { return rows.Scan(&o.Key, &o.Value, &o.Origin) },
		"SELECT key, value, origin FROM overrides")
}

// PutOverrides replaces them all.
func (s *Store) PutOverrides(ctx context.Context, overrides []config.Override) error {
	return s.Update(ctx, func(tx *Store) error {
		return cmp.Or(tx.exec(ctx, "DELETE FROM overrides"), each(ctx, tx, overrides, func(tx *Store, o config.Override) error {
			return tx.exec(ctx, "INSERT INTO overrides VALUES (?, ?, ?)", o.Key, o.Value, o.Origin)
		}))
	})
}
