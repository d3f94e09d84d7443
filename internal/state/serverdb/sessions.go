package serverdb

import (
	"cmp"
	"context"
	"database/sql"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
)

// PutSessions adds or replaces the records of sessions, and notes when their users were last seen.
func (s *Store) PutSessions(ctx context.Context, sessions ...audit.Session) error {
	return each(ctx, s, sessions, func(tx *Store, r audit.Session) error {
		return cmp.Or(
			tx.exec(ctx, "REPLACE INTO sessions VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
				r.ID, r.User, r.Address, r.Relay, r.Fingerprint, r.Client, millis(r.Opened), millis(r.Closed), r.Reason, r.Up, r.Down),
			tx.exec(ctx, "UPDATE users SET last_seen = max(last_seen, ?, ?2) WHERE name = ?3 AND created <= ?1", millis(r.Opened), millis(r.Closed), r.User))
	})
}

// CloseOpenSessions ends the records that a server left open. When they really ended is not known.
func (s *Store) CloseOpenSessions(ctx context.Context, reason string) error {
	return s.exec(ctx, "UPDATE sessions SET closed = opened, reason = ? WHERE closed = 0", reason)
}

// PastSessions pages through the sessions that have ended, as [Store.Events] does. An empty user means all.
func (s *Store) PastSessions(ctx context.Context, user string, from Cursor, limit int) (_ []audit.Session, next Cursor, _ error) {
	from, whose := from.orStart(), "?1 = ''"
	if user != "" {
		whose = "user = ?1"
	}
	var places []Cursor
	page, err := list(ctx, s, func(rows *sql.Rows, r *audit.Session) error {
		var place Cursor
		var opened int64
		err := rows.Scan(&place.id, &r.ID, &r.User, &r.Address, &r.Relay, &r.Fingerprint, &r.Client, &opened, &place.time, &r.Reason, &r.Up, &r.Down)
		r.Opened, r.Closed, places = fromMillis(opened), fromMillis(place.time), append(places, place)
		return err
	}, `SELECT rowid, id, user, address, relay, fingerprint, client, opened, closed, reason, up, down FROM sessions
		WHERE `+whose+` AND closed BETWEEN 1 AND ?2 AND (closed < ?2 OR rowid < ?3) ORDER BY closed DESC, rowid DESC LIMIT ?4`,
		user, from.time, from.id, limit+1)
	if len(page) > limit {
		page, next = page[:limit], places[limit-1]
	}
	return page, next, err
}

// PruneSessions removes the sessions that ended before before, and the oldest beyond keep.
func (s *Store) PruneSessions(ctx context.Context, before time.Time, keep int) error {
	return s.exec(ctx, `DELETE FROM sessions WHERE closed BETWEEN 1 AND
		max(?, coalesce((SELECT closed FROM sessions ORDER BY closed DESC LIMIT 1 OFFSET ?), 0))`, millis(before), keep)
}
