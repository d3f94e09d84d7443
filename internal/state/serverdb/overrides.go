package serverdb

import (
	"context"
	"database/sql"
)

// An Override is a setting that the server was given from outside tw.toml.
type Override struct {
	Key    string
	Value  string
	Origin string
}

func scanOverride(rows *sql.Rows, o *Override) error { return rows.Scan(&o.Key, &o.Value, &o.Origin) }

// Overrides returns those of the server's last start.
func (db *DB) Overrides(ctx context.Context) ([]Override, error) {
	return queryAll(ctx, db, scanOverride, "SELECT key, value, origin FROM overrides")
}

// PutOverrides replaces all overrides.
func (db *DB) PutOverrides(ctx context.Context, overrides []Override) error {
	return db.Transact(ctx, func(tx *DB) error {
		if err := tx.exec(ctx, "DELETE FROM overrides"); err != nil {
			return err
		}
		return writeEach(ctx, tx, overrides, func(tx *DB, o Override) error {
			return tx.exec(ctx, "INSERT INTO overrides VALUES (?, ?, ?)", o.Key, o.Value, o.Origin)
		})
	})
}

// DeleteOverride removes the override of one setting, if it has one.
func (db *DB) DeleteOverride(ctx context.Context, key string) error {
	return db.exec(ctx, "DELETE FROM overrides WHERE key = ?", key)
}
