package serverdb

import (
	"context"
	"database/sql"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
)

// PutSessions adds or replaces the records of sessions, and notes when their users and keys were last seen.
func (db *DB) PutSessions(ctx context.Context, sessions ...audit.Session) error {
	return writeEach(ctx, db, sessions, func(tx *DB, s audit.Session) error {
		opened := millis(s.Opened)
		closed := millis(s.Closed)
		err := tx.exec(ctx, "REPLACE INTO sessions VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
			s.ID, s.User, s.Address, s.Relay, s.Fingerprint, s.Client, opened, closed, s.Reason, s.Up, s.Down)
		if err != nil {
			return err
		}
		if err := tx.noteKeyUse(ctx, s.User, s.Fingerprint, opened, closed); err != nil {
			return err
		}
		return tx.exec(ctx, "UPDATE users SET last_seen = max(last_seen, ?1, ?2) WHERE name = ?3 AND created <= ?1",
			opened, closed, s.User)
	})
}

// CloseOpenSessions ends the records that a server left open. When they really ended is not known.
func (db *DB) CloseOpenSessions(ctx context.Context, reason string) error {
	return db.exec(ctx, "UPDATE sessions SET closed = opened, reason = ? WHERE closed = 0", reason)
}

const sessionColumns = "rowid, id, user, address, relay, fingerprint, client, opened, closed, reason, up, down"

// scanSession reads sessionColumns, and returns the row's place in the list of past sessions.
func scanSession(rows *sql.Rows, s *audit.Session) (Cursor, error) {
	var rowID, opened, closed int64
	err := rows.Scan(&rowID, &s.ID, &s.User, &s.Address, &s.Relay, &s.Fingerprint, &s.Client, &opened, &closed,
		&s.Reason, &s.Up, &s.Down)
	s.Opened = fromMillis(opened)
	s.Closed = fromMillis(closed)
	return Cursor{time: closed, id: rowID}, err
}

// Session returns the record of a session, open or not. Its bytes are counted only once it has closed.
func (db *DB) Session(ctx context.Context, id string) (audit.Session, error) {
	scan := func(rows *sql.Rows, s *audit.Session) error {
		_, err := scanSession(rows, s)
		return err
	}
	return queryOne(ctx, db, scan, "SELECT "+sessionColumns+" FROM sessions WHERE id = ?", id)
}

// PastSessions pages through the sessions that have ended, as [DB.Events] does. An empty user means all.
func (db *DB) PastSessions(ctx context.Context, user string, from Cursor, limit int) ([]audit.Session, Cursor, error) {
	whose := "?1 = ''"
	if user != "" {
		whose = "user = ?1"
	}
	query := `SELECT ` + sessionColumns + ` FROM sessions
		WHERE ` + whose + ` AND closed BETWEEN 1 AND ?2 AND (closed < ?2 OR rowid < ?3)
		ORDER BY closed DESC, rowid DESC LIMIT ?4`

	var places []Cursor
	scan := func(rows *sql.Rows, s *audit.Session) error {
		place, err := scanSession(rows, s)
		places = append(places, place)
		return err
	}
	from = from.bound()
	page, err := queryAll(ctx, db, scan, query, user, from.time, from.id, limit+1)
	if err != nil {
		return nil, Cursor{}, err
	}
	if len(page) <= limit {
		return page, Cursor{}, nil
	}
	return page[:limit], places[limit-1], nil
}

// PruneSessions removes the sessions that ended before before, and those beyond keep, as [DB.PruneEvents] does.
func (db *DB) PruneSessions(ctx context.Context, before time.Time, keep int) error {
	const tooOld = "SELECT rowid FROM sessions WHERE closed BETWEEN 1 AND ?1 LIMIT ?2"
	if err := db.deleteRows(ctx, "sessions", tooOld, millis(before)); err != nil {
		return err
	}
	const counts = "SELECT user, count(*) FROM sessions INDEXED BY sessions_by_user WHERE closed > 0 GROUP BY user ORDER BY 2"
	users, share, err := db.overShare(ctx, keep, counts)
	if err != nil {
		return err
	}
	const beyondShare = "SELECT rowid FROM sessions WHERE user = ?1 AND closed > 0 ORDER BY closed DESC LIMIT ?3 OFFSET ?2"
	for _, u := range users {
		if err := db.deleteRows(ctx, "sessions", beyondShare, u.user, share); err != nil {
			return err
		}
	}
	const tooMany = "SELECT rowid FROM sessions WHERE closed > 0 ORDER BY closed DESC LIMIT ?2 OFFSET ?1"
	return db.deleteRows(ctx, "sessions", tooMany, keep)
}
