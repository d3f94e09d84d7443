package serverdb

import (
	"context"
	"database/sql"
)

// This file divides a cap on rows among users, so that one user's flood cannot push out the history of another.

type userRows struct {
	user  string
	count int
}

// overShare returns the users who have more than their share of keep rows, and that share. Users with fewer rows keep them
// all, and the others divide the rest evenly. The share is at least one row, so with more users than keep the caller
// must remove more. The query selects each user and their count, fewest first.
func (db *DB) overShare(ctx context.Context, keep int, query string, args ...any) (users []userRows, share int, err error) {
	scan := func(rows *sql.Rows, u *userRows) error { return rows.Scan(&u.user, &u.count) }
	users, err = queryAll(ctx, db, scan, query, args...)
	if err != nil {
		return nil, 0, err
	}
	for i, u := range users {
		share = max(keep/(len(users)-i), 1)
		if u.count > share {
			return users[i:], share, nil
		}
		keep -= u.count
	}
	return nil, 0, nil
}

// deleteRows deletes the rows of table whose rowid query selects, in batches, so that a revocation never waits long for the
// database. The query's last parameter is its limit, and is not among args.
func (db *DB) deleteRows(ctx context.Context, table, query string, args ...any) error {
	const batchSize = 5000
	args = append(args, batchSize)
	for {
		deleted, err := db.execCount(ctx, "DELETE FROM "+table+" WHERE rowid IN ("+query+")", args...)
		if err != nil {
			return err
		}
		if deleted < batchSize {
			return nil
		}
	}
}
