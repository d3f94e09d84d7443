package serverdb

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"iter"
	"math"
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

// AddEvents appends to the audit trail.
func (s *Store) AddEvents(ctx context.Context, events ...audit.Event) error {
	return each(ctx, s, events, func(tx *Store, e audit.Event) error {
		return tx.exec(ctx, "INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
			millis(e.Time), e.Kind, e.Actor, e.User, e.Address, e.Session, e.Target, e.Detail, max(e.Count, 1), e.Data)
	})
}

// A Cursor is a place in a list that runs from newest to oldest. The zero value is its start.
type Cursor struct{ time, id int64 }

// String returns "" for the start.
func (c Cursor) String() string {
	if c == (Cursor{}) {
		return ""
	}
	return fmt.Sprintf("%d-%d", c.time, c.id)
}

// ParseCursor reads what String returns.
func ParseCursor(text string) (c Cursor, err error) {
	if _, _ = fmt.Sscanf(text, "%d-%d", &c.time, &c.id); c.String() != text {
		return c, fmt.Errorf("%q is not the place of a page", text)
	}
	return c, nil
}

func (c Cursor) orStart() Cursor { return cmp.Or(c, Cursor{math.MaxInt64, 0}) }

// Events returns up to limit events from the cursor on, newest first, and where the next page starts; that is the
// zero Cursor after the last. Each kind is a range of one index, so the cost does not grow with the trail.
func (s *Store) Events(ctx context.Context, f audit.Filter, from Cursor, limit int) (page []audit.Event, next Cursor, _ error) {
	from = from.orStart()
	if until := millis(f.Until); until != 0 && until <= from.time {
		from = Cursor{until, 0}
	}
	query := selectEvents + "INDEXED BY events_by_kind WHERE ?1 = '' AND "
	if f.User != "" {
		query = selectEvents + "INDEXED BY events_by_user WHERE user = ?1 AND "
	}
	page, since := []audit.Event{}, millis(f.Since)
	for _, kind := range f.Kinds {
		found, err := list(ctx, s, scanEvent, query+"kind = ?2 AND time BETWEEN ?3 AND ?4 AND (time < ?4 OR id < ?5) ORDER BY time DESC, id DESC LIMIT ?6",
			f.User, kind, since, from.time, from.id, limit+1)
		if err != nil {
			return nil, next, err
		}
		page = append(page, found...)
		slices.SortFunc(page, func(a, b audit.Event) int { return cmp.Or(b.Time.Compare(a.Time), cmp.Compare(b.ID, a.ID)) })
		if len(page) > limit {
			page, since = page[:limit+1], millis(page[limit].Time)
		}
	}
	if len(page) > limit {
		page, next = page[:limit], Cursor{millis(page[limit-1].Time), page[limit-1].ID}
	}
	return page, next, nil
}

// AllEvents yields the events that f chooses, newest first. It holds no transaction open between pages.
func (s *Store) AllEvents(ctx context.Context, f audit.Filter) iter.Seq2[audit.Event, error] {
	return func(yield func(audit.Event, error) bool) {
		for from := (Cursor{}); ; {
			page, next, err := s.Events(ctx, f, from, 1000)
			if err != nil {
				yield(audit.Event{}, err)
				return
			}
			for _, e := range page {
				if !yield(e, nil) {
					return
				}
			}
			if from = next; next == (Cursor{}) {
				return
			}
		}
	}
}

// EventsAfter returns up to limit events whose ID is above id, in the order of their IDs.
func (s *Store) EventsAfter(ctx context.Context, id int64, limit int) ([]audit.Event, error) {
	return list(ctx, s, scanEvent, selectEvents+"WHERE id > ? ORDER BY id LIMIT ?", id, limit)
}

// LastEventID returns the highest ID so far, or 0.
func (s *Store) LastEventID(ctx context.Context) (int64, error) {
	return one(list(ctx, s, scanValue[int64], "SELECT coalesce(max(id), 0) FROM events"))
}

// pruneStep bounds one deletion, so that a revocation never waits long for the database.
const pruneStep = 5000

// PruneEvents removes the events of a kind that are older than before, and the oldest beyond keep, unless that is 0.
func (s *Store) PruneEvents(ctx context.Context, kind audit.Kind, before time.Time, keep int) error {
	for {
		gone, err := list(ctx, s, scanValue[int64], `DELETE FROM events WHERE id IN (SELECT id FROM events WHERE kind = ?1 AND time < ?2 LIMIT ?3) RETURNING id`,
			kind, millis(before), pruneStep)
		if err == nil && len(gone) < pruneStep && keep > 0 {
			gone, err = list(ctx, s, scanValue[int64], `DELETE FROM events WHERE id IN
				(SELECT id FROM events WHERE kind = ?1 ORDER BY time DESC, id DESC LIMIT ?2 OFFSET ?3) RETURNING id`, kind, pruneStep, keep)
		}
		if err != nil || len(gone) < pruneStep {
			return err
		}
	}
}
