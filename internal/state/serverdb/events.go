package serverdb

import (
	"cmp"
	"context"
	"database/sql"
	"iter"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
)

const selectEvents = "SELECT id, time, kind, actor, user, address, session, target, detail, count, data FROM events "

func scanEvent(rows *sql.Rows, e *audit.Event) error {
	var at int64
	err := rows.Scan(&e.ID, &at, &e.Kind, &e.Actor, &e.User, &e.Address, &e.Session, &e.Target, &e.Detail, &e.Count, &e.Data)
	e.Time = fromMillis(at)
	return err
}

// Record appends changes to the audit trail, as made now by the actor of ctx.
func (db *DB) Record(ctx context.Context, changes ...audit.Event) error {
	return writeEach(ctx, db, changes, func(tx *DB, e audit.Event) error {
		e.Time = db.now()
		e.Actor = audit.Actor(ctx)
		return tx.AddEvents(ctx, e)
	})
}

// AddEvents appends events that have their time already.
func (db *DB) AddEvents(ctx context.Context, events ...audit.Event) error {
	return writeEach(ctx, db, events, func(tx *DB, e audit.Event) error {
		return tx.exec(ctx, "INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
			millis(e.Time), e.Kind, e.Actor, e.User, e.Address, e.Session, e.Target, e.Detail, max(e.Count, 1), e.Data)
	})
}

// Events returns up to limit events from the cursor on, newest first, and where the next page starts; that is the
// zero Cursor after the last. Each kind is a range of one index, so the cost does not grow with the trail,
// unless f is a search.
func (db *DB) Events(ctx context.Context, f audit.Filter, from Cursor, limit int) ([]audit.Event, Cursor, error) {
	if f.IsSearch() {
		done, err := db.beginSearch(ctx)
		if err != nil {
			return nil, Cursor{}, err
		}
		defer done()
	}
	from = from.bound()
	if until := millis(f.Until); until != 0 && until <= from.time {
		from = Cursor{time: until}
	}
	query := selectEvents + "INDEXED BY events_by_kind WHERE ?1 = ''"
	if f.User != "" {
		query = selectEvents + "INDEXED BY events_by_user WHERE user = ?1"
	}
	query += " AND kind = ?2 AND time BETWEEN ?3 AND ?4 AND (time < ?4 OR id < ?5)"
	conditions, terms := searchConditions(f)
	query += conditions + " ORDER BY time DESC, id DESC LIMIT ?"

	// One event more than the limit shows whether there is a next page.
	page := []audit.Event{}
	since := millis(f.Since)
	for _, kind := range f.Kinds {
		args := slices.Concat([]any{f.User, kind, since, from.time, from.id}, terms, []any{limit + 1})
		found, err := queryAll(ctx, db, scanEvent, query, args...)
		if err != nil {
			return nil, Cursor{}, err
		}
		page = append(page, found...)
		slices.SortFunc(page, newestFirst)
		if len(page) > limit {
			page = page[:limit+1]
			since = millis(page[limit].Time) // No older event of a later kind could get onto the page.
		}
	}
	if len(page) <= limit {
		return page, Cursor{}, nil
	}
	last := page[limit-1]
	return page[:limit], Cursor{time: millis(last.Time), id: last.ID}, nil
}

func newestFirst(a, b audit.Event) int {
	return cmp.Or(b.Time.Compare(a.Time), cmp.Compare(b.ID, a.ID))
}

// AllEvents yields the events that f chooses, newest first. It holds no transaction open between pages.
func (db *DB) AllEvents(ctx context.Context, f audit.Filter) iter.Seq2[audit.Event, error] {
	const pageSize = 1000
	return func(yield func(audit.Event, error) bool) {
		var from Cursor
		for {
			page, next, err := db.Events(ctx, f, from, pageSize)
			if err != nil {
				yield(audit.Event{}, err)
				return
			}
			for _, e := range page {
				if !yield(e, nil) {
					return
				}
			}
			if next.IsZero() {
				return
			}
			from = next
		}
	}
}

// EventsAfter returns up to limit events whose ID is above id, in the order of their IDs.
func (db *DB) EventsAfter(ctx context.Context, id int64, limit int) ([]audit.Event, error) {
	return queryAll(ctx, db, scanEvent, selectEvents+"WHERE id > ? ORDER BY id LIMIT ?", id, limit)
}

// LastEventID returns the highest ID so far, or 0.
func (db *DB) LastEventID(ctx context.Context) (int64, error) {
	return queryOne(ctx, db, scanValue[int64], "SELECT coalesce(max(id), 0) FROM events")
}

// Actors returns everyone who has caused an event of that kind.
func (db *DB) Actors(ctx context.Context, kind audit.Kind) ([]string, error) {
	return queryAll(ctx, db, scanValue[string], "SELECT DISTINCT actor FROM events WHERE kind = ?", kind)
}

// ConfirmedTime returns the latest time that the records support: the one that [DB.ConfirmTime] has stored, but none
// after that of the last event. It is zero if there is neither.
func (db *DB) ConfirmedTime(ctx context.Context) (time.Time, error) {
	confirmed, err := queryOne(ctx, db, scanValue[int64], `SELECT coalesce(min(time), 0) FROM (
		SELECT confirmed AS time FROM clock
		UNION ALL SELECT time FROM events WHERE id = (SELECT max(id) FROM events))`)
	return fromMillis(confirmed), err
}

// ConfirmTime stores a time that has certainly been reached.
func (db *DB) ConfirmTime(ctx context.Context, confirmed time.Time) error {
	return db.exec(ctx, "REPLACE INTO clock VALUES (1, ?)", millis(confirmed))
}

// PruneEvents removes the events of a kind that are older than before, and those beyond keep, unless that is 0.
// Those are the oldest of the users who have the most.
func (db *DB) PruneEvents(ctx context.Context, kind audit.Kind, before time.Time, keep int) error {
	const tooOld = "SELECT id FROM events WHERE kind = ?1 AND time < ?2 LIMIT ?3"
	if err := db.deleteRows(ctx, "events", tooOld, kind, millis(before)); err != nil {
		return err
	}
	if keep == 0 {
		return nil
	}
	// Counting by user reads the index of every kind, so it is done only for a kind that is over its cap.
	total, err := queryOne(ctx, db, scanValue[int], "SELECT count(*) FROM events WHERE kind = ?", kind)
	if err != nil || total <= keep {
		return err
	}
	const counts = "SELECT user, count(*) FROM events INDEXED BY events_by_user WHERE kind = ? GROUP BY user ORDER BY 2"
	users, share, err := db.overShare(ctx, keep, counts, kind)
	if err != nil {
		return err
	}
	const beyondShare = `SELECT id FROM events INDEXED BY events_by_user WHERE user = ?1 AND kind = ?2
		ORDER BY time DESC, id DESC LIMIT ?4 OFFSET ?3`
	for _, u := range users {
		if err := db.deleteRows(ctx, "events", beyondShare, u.user, kind, share); err != nil {
			return err
		}
	}
	const tooMany = "SELECT id FROM events WHERE kind = ?1 ORDER BY time DESC, id DESC LIMIT ?3 OFFSET ?2"
	return db.deleteRows(ctx, "events", tooMany, kind, keep)
}
