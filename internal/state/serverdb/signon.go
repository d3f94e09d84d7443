package serverdb

import "context"

// Issuers returns every sso_issuer that the server has started with, in the order of their first use.
func (db *DB) Issuers(ctx context.Context) ([]string, error) {
	return queryAll(ctx, db, scanValue[string], "SELECT url FROM issuers ORDER BY rowid")
}

// AddIssuer adds an issuer, unless it is known.
func (db *DB) AddIssuer(ctx context.Context, url string) error {
	return db.exec(ctx, "INSERT OR IGNORE INTO issuers VALUES (?)", url)
}

// UserNameBySubjectPrefix returns the name of a user whose subject starts with prefix, which has only hex digits.
func (db *DB) UserNameBySubjectPrefix(ctx context.Context, prefix string) (string, error) {
	return queryOne(ctx, db, scanValue[string], "SELECT name FROM users WHERE subject != '' AND subject GLOB ?", prefix+"*")
}
