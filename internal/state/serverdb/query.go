package serverdb

import (
	"context"
	"database/sql"
	"fmt"
	"math"
	"time"
)

// A scanner reads the current row into a record.
type scanner[T any] func(rows *sql.Rows, record *T) error

func scanValue[T any](rows *sql.Rows, value *T) error { return rows.Scan(value) }

func (db *DB) exec(ctx context.Context, statement string, args ...any) error {
	if db.err != nil {
		return db.err
	}
	_, err := db.writer.ExecContext(ctx, statement, args...)
	return err
}

// execCount is exec, and returns how many rows the statement has changed.
func (db *DB) execCount(ctx context.Context, statement string, args ...any) (int64, error) {
	if db.err != nil {
		return 0, db.err
	}
	result, err := db.writer.ExecContext(ctx, statement, args...)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

// writeEach writes items in one transaction.
func writeEach[T any](ctx context.Context, db *DB, items []T, write func(tx *DB, item T) error) error {
	if len(items) == 0 {
		return nil
	}
	return db.Transact(ctx, func(tx *DB) error {
		for _, item := range items {
			if err := write(tx, item); err != nil {
				return err
			}
		}
		return nil
	})
}

// queryAll returns every row. With none, the list is empty but not nil, so that its JSON is [].
func queryAll[T any](ctx context.Context, db *DB, scan scanner[T], query string, args ...any) ([]T, error) {
	if db.err != nil {
		return nil, db.err
	}
	rows, err := db.reader.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	found := []T{}
	for rows.Next() {
		var zero T
		found = append(found, zero)
		if err := scan(rows, &found[len(found)-1]); err != nil {
			return nil, err
		}
	}
	return found, rows.Err()
}

// queryOne returns the first row, or [ErrNotFound].
func queryOne[T any](ctx context.Context, db *DB, scan scanner[T], query string, args ...any) (T, error) {
	var zero T
	found, err := queryAll(ctx, db, scan, query, args...)
	if err != nil {
		return zero, err
	}
	if len(found) == 0 {
		return zero, ErrNotFound
	}
	return found[0], nil
}

// millis returns t as it is stored: in Unix milliseconds, with 0 for the zero time.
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

// A Cursor is a place in a list that runs from newest to oldest. The zero value is its start.
type Cursor struct{ time, id int64 }

// ParseCursor reads what [Cursor.String] returns.
func ParseCursor(text string) (Cursor, error) {
	var c Cursor
	_, _ = fmt.Sscanf(text, "%d-%d", &c.time, &c.id) // Whatever it cannot read fails the comparison below.
	if c.String() != text {
		return Cursor{}, fmt.Errorf("%q is not the place of a page", text)
	}
	return c, nil
}

// IsZero reports whether c is the start of the list.
func (c Cursor) IsZero() bool { return c == Cursor{} }

// String returns "" for the start.
func (c Cursor) String() string {
	if c.IsZero() {
		return ""
	}
	return fmt.Sprintf("%d-%d", c.time, c.id)
}

// bound returns the place below which the rows of the page lie.
func (c Cursor) bound() Cursor {
	if c.IsZero() {
		return Cursor{time: math.MaxInt64}
	}
	return c
}
