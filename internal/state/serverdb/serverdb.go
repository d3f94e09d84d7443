// Package serverdb is tw.db, the server's SQLite database. It keeps records, and grants nothing: authorized_keys alone
// says what a user may do. Start with [Open]; each table has a file of its own here, and schema.go has them all.
package serverdb

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	_ "modernc.org/sqlite" // This registers the driver.

	"github.com/tw-tunnel/tw/internal/text/hint"
)

// File is the database's name in the state folder.
const File = "tw.db"

// ErrNotFound says that there is no such record.
var ErrNotFound = errors.New("not found")

// A DB is an open database, or a transaction on one. Several processes may have it open.
type DB struct {
	pool *sql.DB // pool is nil in a transaction.
	conn querier
	now  func() time.Time
}

// A querier is a *sql.DB or a *sql.Tx.
type querier interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// Exists reports whether dir has a database, or may have one that this account cannot see.
func Exists(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, File))
	return !errors.Is(err, fs.ErrNotExist)
}

// Open opens the database in dir, making it if there is none, and brings it to this build's version. now is the clock
// by which records are dated and expire. The caller must close the result.
func Open(ctx context.Context, dir string, now func() time.Time) (*DB, error) {
	path, err := filepath.Abs(filepath.Join(dir, File))
	if err != nil {
		return nil, err
	}
	// SQLite would make the file readable by all, and gives its journal the same mode. An existing file must not
	// be opened here: closing any descriptor drops the locks that SQLite holds on it in this process.
	if f, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL, 0o600); err == nil {
		f.Close()
	}
	pool, err := sql.Open("sqlite", dataSource(path))
	if err != nil {
		return nil, err
	}
	const connections = 4
	pool.SetMaxOpenConns(connections)
	pool.SetMaxIdleConns(connections)
	db := &DB{pool: pool, conn: pool, now: now}
	if err := db.migrate(ctx); err != nil {
		pool.Close()
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	return db, nil
}

func dataSource(path string) string {
	options := url.Values{
		"_txlock": {"immediate"},
		"_pragma": {"busy_timeout(20000)", "journal_mode(wal)", "synchronous(full)", "foreign_keys(on)"},
	}
	source := url.URL{
		Scheme:   "file",
		Path:     "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"),
		RawQuery: options.Encode(),
	}
	return source.String()
}

func (db *DB) migrate(ctx context.Context) error {
	version, err := db.version(ctx)
	if err != nil {
		return err
	}
	if version == len(migrations) {
		return nil
	}
	return db.Transact(ctx, func(tx *DB) error {
		version, err := tx.version(ctx) // Another process may have been quicker.
		if err != nil {
			return err
		}
		script := strings.Join(migrations[version:], "")
		return tx.exec(ctx, script+"PRAGMA user_version = "+strconv.Itoa(len(migrations)))
	})
}

func (db *DB) version(ctx context.Context) (int, error) {
	version, err := queryOne(ctx, db, scanValue[int], "PRAGMA user_version")
	if err != nil {
		return 0, err
	}
	if version > len(migrations) {
		return 0, hint.Upgrade("the database")
	}
	return version, nil
}

// CopyTo writes the database as it is now into a new file.
func (db *DB) CopyTo(ctx context.Context, path string) error {
	return db.exec(ctx, "VACUUM INTO ?", path)
}

// Close closes the database. Closing twice is harmless.
func (db *DB) Close() error { return db.pool.Close() }

// Transact runs change in a transaction: all of it takes effect, or none. Within a transaction, it joins that one.
func (db *DB) Transact(ctx context.Context, change func(tx *DB) error) error {
	if db.pool == nil {
		return change(db)
	}
	tx, err := db.pool.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	if err := change(&DB{conn: tx, now: db.now}); err != nil {
		_ = tx.Rollback() // The first error says more.
		return err
	}
	return tx.Commit()
}
