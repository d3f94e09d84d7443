package serverdb

import (
	"context"
	"slices"
)

// UndatedCertificates returns the entries that would revoke each certificate for a principal that has logged in, and
// that does not say when it became valid.
func (db *DB) UndatedCertificates(ctx context.Context, principal string) ([]string, error) {
	return queryAll(ctx, db, scanValue[string], "SELECT entry FROM undated_certificates WHERE principal = ?", principal)
}

// AddUndatedCertificate records such a certificate. It writes nothing for one that is known.
func (db *DB) AddUndatedCertificate(ctx context.Context, principal, entry string) error {
	known, err := db.UndatedCertificates(ctx, principal)
	if err != nil || slices.Contains(known, entry) {
		return err
	}
	return db.exec(ctx, "INSERT OR IGNORE INTO undated_certificates VALUES (?, ?)", principal, entry)
}
