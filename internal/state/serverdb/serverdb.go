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

	"golang.org/x/sync/semaphore"
	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// File is the database's name in the state folder.
const File = "tw.db"

// ErrNotFound says that there is no such record.
var ErrNotFound = errors.New("not found")

// A DB is an open database, or a transaction on one. Several processes may have it open.
type DB struct {
	// Writers wait for each other, and readers for nobody. So each have their own connections, and a read is never
	// stuck behind a write. In a transaction, both are that transaction.
	reader querier
	writer querier
	pools  []*sql.DB // pools has the writer first. It is nil in a transaction.

	// searches admits one search of the audit trail at a time, so that searches cannot take every reader. It is nil in
	// a transaction.
	searches *semaphore.Weighted

	now func() time.Time
	err error // err is why the database could not be opened. Every use returns it.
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

// These say how long a write waits for another.
const (
	// LongWait outlasts any write of tw's own.
	LongWait = 20 * time.Second
	// ShortWait is for a command that can leave its write to others.
	ShortWait = 2 * time.Second
)

// ErrEmpty says that a database which should exist has no tables.
var ErrEmpty = errors.New("it is empty or missing")

// RestoreHint is the way back from a database that is lost or damaged.
const RestoreHint = "stop the server, move its folder aside, and restore a backup with: tw restore FILE; " +
	"with no backup, an empty folder makes a new server"

// Open opens the database in dir, making it if there is none, and brings it to this build's version. now is the clock
// by which records are dated and expire. The caller must close the result.
func Open(ctx context.Context, dir string, now func() time.Time) (*DB, error) {
	// SQLite would make the file readable by all, and gives its journal the same mode. An existing file must not
	// be opened here: closing any descriptor drops the locks that SQLite holds on it in this process.
	if f, err := safefile.Create(filepath.Join(dir, File)); err == nil {
		f.Close()
	}
	return open(ctx, dir, now, LongWait, true)
}

// OpenExisting is like [Open], but returns [ErrEmpty] rather than make a new database. A write waits for at most wait.
func OpenExisting(ctx context.Context, dir string, now func() time.Time, wait time.Duration) (*DB, error) {
	// SQLite would delete the journal of an empty file, which a running server may still be reading.
	if err := CheckFile(dir); err != nil {
		return nil, err
	}
	return open(ctx, dir, now, wait, false)
}

// CheckFile returns [ErrEmpty] if the database's file is missing, or has no bytes.
func CheckFile(dir string) error {
	path := filepath.Join(dir, File)
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0 {
		return fmt.Errorf("open %s: %w", path, ErrEmpty)
	}
	return err
}

// IsDamaged reports whether err says that the database's file is empty, damaged or something else.
func IsDamaged(err error) bool {
	if sqliteErr, ok := errors.AsType[*sqlite.Error](err); ok {
		code := sqliteErr.Code() & 0xff // The upper bits have details.
		return code == sqlite3.SQLITE_CORRUPT || code == sqlite3.SQLITE_NOTADB
	}
	return errors.Is(err, ErrEmpty)
}

// Unavailable stands for a database that could not be opened, so that what needs none can go on. Each use returns err.
func Unavailable(err error) *DB { return &DB{now: time.Now, err: err} }

func open(ctx context.Context, dir string, now func() time.Time, wait time.Duration, mayBeNew bool) (*DB, error) {
	path, err := filepath.Abs(filepath.Join(dir, File))
	if err != nil {
		return nil, err
	}
	writer, err := newPool(path, wait)
	if err != nil {
		return nil, err
	}
	reader, err := newPool(path, wait)
	if err != nil {
		writer.Close()
		return nil, err
	}
	db := &DB{reader: reader, writer: writer, pools: []*sql.DB{writer, reader}, searches: semaphore.NewWeighted(1), now: now}
	if err := db.migrate(ctx, mayBeNew); err != nil {
		db.Close()
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	return db, nil
}

func newPool(path string, wait time.Duration) (*sql.DB, error) {
	busyTimeout := fmt.Sprintf("busy_timeout(%d)", wait.Milliseconds())
	options := url.Values{
		"mode":    {"rw"}, // A file that was deleted must not come back, and pass for the database.
		"_txlock": {"immediate"},
		"_pragma": {busyTimeout, "journal_mode(wal)", "synchronous(full)", "foreign_keys(on)"},
	}
	source := url.URL{
		Scheme:   "file",
		Path:     "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"),
		RawQuery: options.Encode(),
	}
	pool, err := sql.Open("sqlite", source.String())
	if err != nil {
		return nil, err
	}
	const connections = 4
	pool.SetMaxOpenConns(connections)
	pool.SetMaxIdleConns(connections)
	return pool, nil
}

func (db *DB) migrate(ctx context.Context, mayBeNew bool) error {
	version, err := db.version(ctx)
	if err != nil {
		return err
	}
	if version == 0 && !mayBeNew {
		return ErrEmpty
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
func (db *DB) Close() error {
	var failures []error
	for _, pool := range db.pools {
		failures = append(failures, pool.Close())
	}
	return errors.Join(failures...)
}

// Transact runs change in a transaction: all of it takes effect, or none. Within a transaction, it joins that one.
func (db *DB) Transact(ctx context.Context, change func(tx *DB) error) error {
	if db.err != nil {
		return db.err
	}
	if db.pools == nil {
		return change(db)
	}
	tx, err := db.pools[0].BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	if err := change(&DB{reader: tx, writer: tx, now: db.now}); err != nil {
		_ = tx.Rollback() // The first error says more.
		return err
	}
	return tx.Commit()
}
