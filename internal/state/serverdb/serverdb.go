// Package serverdb is tw.db, the server's SQLite database. It keeps records and decides nothing.
package serverdb

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	_ "modernc.org/sqlite" // the driver

	"github.com/tw-tunnel/tw/internal/text/hint"
)

// File is the database's name in the state folder.
const File = "tw.db"

// ErrNotFound says that there is no such record.
var ErrNotFound = errors.New("not found")

// A Store is an open database, or a transaction on one. Several processes may have it open.
type Store struct {
	db *sql.DB // nil in a transaction
	q  interface {
		ExecContext(context.Context, string, ...any) (sql.Result, error)
		QueryContext(context.Context, string, ...any) (*sql.Rows, error)
	}
}

// Open opens the database in dir, making it if there is none, and brings it to this build's version.
func Open(ctx context.Context, dir string) (*Store, error) {
	path, err := filepath.Abs(filepath.Join(dir, File))
	if err != nil {
		return nil, err
	}
	// SQLite would make the file readable by all, and gives its journal the same mode. An existing file must not
	// be opened here: closing any descriptor drops the locks that SQLite holds on it in this process.
	if f, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL, 0o600); err == nil {
		f.Close()
	}
	source := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: url.Values{
		"_txlock": {"immediate"},
		"_pragma": {"busy_timeout(20000)", "journal_mode(wal)", "synchronous(full)", "foreign_keys(on)"},
	}.Encode()}
	db, err := sql.Open("sqlite", source.String())
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(4)
	db.SetMaxIdleConns(4)
	s := &Store{db: db, q: db}
	if err := s.migrate(ctx); err != nil {
		db.Close()
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	return s, nil
}

func (s *Store) migrate(ctx context.Context) error {
	if version, err := s.version(ctx); err != nil || version == len(migrations) {
		return err
	}
	return s.Update(ctx, func(tx *Store) error {
		version, err := tx.version(ctx) // another process may have been quicker
		if err != nil {
			return err
		}
		return tx.exec(ctx, strings.Join(migrations[version:], "")+"PRAGMA user_version = "+strconv.Itoa(len(migrations)))
	})
}

func (s *Store) version(ctx context.Context) (int, error) {
	version, err := one(list(ctx, s, scanValue[int], "PRAGMA user_version"))
	if version > len(migrations) {
		return 0, hint.Upgrade("the database")
	}
	return version, err
}

// CopyTo writes the database as it is now into a new file.
func (s *Store) CopyTo(ctx context.Context, path string) error {
	return s.exec(ctx, "VACUUM INTO ?", path)
}

// Close closes the database.
func (s *Store) Close() error { return s.db.Close() }

// Update runs change in a transaction: all of it takes effect, or none.
func (s *Store) Update(ctx context.Context, change func(tx *Store) error) error {
	if s.db == nil {
		return change(s)
	}
	tx, err := s.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	if err := change(&Store{q: tx}); err != nil {
		_ = tx.Rollback() // err says more
		return err
	}
	return tx.Commit()
}

func (s *Store) exec(ctx context.Context, query string, args ...any) error {
	_, err := s.q.ExecContext(ctx, query, args...)
	return err
}

// each writes items in one transaction.
func each[T any](ctx context.Context, s *Store, items []T, write func(*Store, T) error) error {
	if len(items) == 0 {
		return nil
	}
	return s.Update(ctx, func(tx *Store) error {
		for _, item := range items {
			if err := write(tx, item); err != nil {
				return err
			}
		}
		return nil
	})
}

func list[T any](ctx context.Context, s *Store, scan func(*sql.Rows, *T) error, query string, args ...any) ([]T, error) {
	rows, err := s.q.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	found := []T{}
	for rows.Next() {
		found = append(found, *new(T))
		if err := scan(rows, &found[len(found)-1]); err != nil {
			return nil, err
		}
	}
	return found, rows.Err()
}

func one[T any](found []T, err error) (first T, _ error) {
	if err == nil && len(found) == 0 {
		err = ErrNotFound
	}
	if err != nil {
		return first, err
	}
	return found[0], nil
}

func scanValue[T any](rows *sql.Rows, v *T) error { return rows.Scan(v) }

// Times are stored as Unix milliseconds, with 0 for the zero time.

func millis(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMilli()
}

func fromMillis(ms int64) time.Time {
	if ms == 0 {
		return time.Time{}
	}
	return time.UnixMilli(ms).UTC()
}
