package serve

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
)

const (
	// trailPause is the least time between two writes, and so the most that a crash loses.
	trailPause = 200 * time.Millisecond

	// maxWaiting bounds the distinct events of one kind that wait for a write. Those beyond it are only counted.
	maxWaiting         = 10_000
	maxWaitingRefusals = 100
)

// A trail writes sessions' events to tw.db in batches, so that no login or forward waits for the disk.
// Events that are alike within a batch become one with a count.
type trail struct {
	access *access.Access
	log    *slog.Logger
	wake   wait.Notifier
	capOf  func(audit.Kind) int

	// The writer's own.
	unpruned  map[audit.Kind]int
	pruned    time.Time
	retention config.Duration // as of then

	mu       sync.Mutex
	events   []audit.Event
	alike    map[audit.Event]int // the index in events, by the event without its time and count
	waiting  map[audit.Kind]int
	sessions []audit.Session
	totals   map[string]int64
}

func newTrail(acc *access.Access, log *slog.Logger) *trail {
	return &trail{access: acc, log: log, wake: wait.NewNotifier(), capOf: audit.Kind.Cap, unpruned: make(map[audit.Kind]int), totals: make(map[string]int64)}
}

func (t *trail) add(e audit.Event) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.alike == nil {
		t.alike, t.waiting = make(map[audit.Event]int), make(map[audit.Kind]int)
	}
	t.totals[string(e.Kind)]++
	limit := maxWaiting
	if e.Kind.Refusal() {
		limit = maxWaitingRefusals
	}
	if _, known := t.alike[e]; !known && t.waiting[e.Kind] >= limit {
		e = audit.Event{Kind: e.Kind, Detail: "too many at once to list"}
	}
	if i, known := t.alike[e]; known {
		t.events[i].Count++
		return
	}
	t.alike[e] = len(t.events)
	t.waiting[e.Kind]++
	e.Time, e.Count = time.Now(), 1
	t.events = append(t.events, e)
	t.wake.Notify()
}

func (t *trail) addSession(s audit.Session) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.sessions) < 2*maxWaiting {
		t.sessions = append(t.sessions, s)
	}
	t.wake.Notify()
}

// counts returns how many events of each kind there have been.
func (t *trail) counts() map[string]int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return maps.Clone(t.totals)
}

// run writes and prunes until ctx ends. The caller then flushes once more.
func (t *trail) run(ctx context.Context) {
	for {
		t.flush(context.WithoutCancel(ctx))
		if err := t.prune(ctx); err != nil && ctx.Err() == nil {
			t.log.Error("audit trail not pruned", "problem", err)
		}
		if !wait.Sleep(ctx, trailPause) {
			return
		}
		select {
		case <-t.wake:
		case <-time.After(time.Minute):
		case <-ctx.Done():
			return
		}
	}
}

func (t *trail) flush(ctx context.Context) {
	t.mu.Lock()
	events, sessions := t.events, t.sessions
	t.events, t.sessions, t.alike = nil, nil, nil
	t.mu.Unlock()
	if len(events)+len(sessions) == 0 {
		return
	}
	err := t.access.Records().Update(ctx, func(tx *serverdb.Store) error {
		return cmp.Or(tx.AddEvents(ctx, events...), tx.PutSessions(ctx, sessions...))
	})
	if err != nil {
		t.log.Error("audit trail not written", "events", len(events), "problem", err)
	}
	for _, e := range events {
		t.unpruned[e.Kind]++
	}
}

// prune applies the retention each hour and when it changes, and a kind's cap once a tenth of it has been added.
func (t *trail) prune(ctx context.Context) error {
	retention, db := t.access.Settings().AuditRetention, t.access.Records()
	before, all := time.Now().Add(-retention.Duration), time.Since(t.pruned) > time.Hour || retention != t.retention
	if all {
		t.pruned, t.retention = time.Now(), retention
	}
	for _, kind := range audit.Kinds {
		if !all && (t.capOf(kind) == 0 || t.unpruned[kind] < t.capOf(kind)/10) {
			continue
		}
		t.unpruned[kind] = 0
		err := db.PruneEvents(ctx, kind, before, t.capOf(kind))
		if err == nil && kind == audit.SessionClosed {
			err = db.PruneSessions(ctx, before, t.capOf(kind))
		}
		if err != nil {
			return err
		}
	}
	return nil
}
