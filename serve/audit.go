package serve

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
)

const (
	// flushInterval is the least time between two writes, and so the most that a crash loses.
	flushInterval = 200 * time.Millisecond

	// maxWaiting is how many distinct events of one kind may wait for a write. [auditBatch.fit] says what happens beyond it.
	maxWaiting         = 10_000
	maxWaitingRefusals = 100
)

// An auditWriter writes sessions' events to tw.db in batches, so that no login or forward waits for the disk.
// Events that are alike within a batch become one with a count.
type auditWriter struct {
	db        *serverdb.DB
	retention func() time.Duration
	now       func() time.Time // now is the wall clock.
	capOf     func(audit.Kind) int
	log       *slog.Logger
	added     wait.Notifier

	// Only the goroutine that flushes uses these.
	unpruned      map[audit.Kind]int // unpruned counts the events written since their kind was last pruned.
	lastPruned    time.Time
	lastRetention time.Duration
	clock         *audit.Clock // clock is nil until the first pruning.
	before        time.Time    // Events were too old before this, at the last pruning.

	mu     sync.Mutex
	batch  auditBatch
	totals map[string]int64
}

// An auditBatch is what waits for the next write.
type auditBatch struct {
	events   []audit.Event
	sessions []audit.Session
	index    map[audit.Event]int // index finds an event in events, by all but its time and count.
	distinct map[audit.Kind]int
	byUser   map[userKind]int // byUser is each user's part of distinct.
}

type userKind struct {
	user string
	kind audit.Kind
}

func newAuditBatch() auditBatch {
	return auditBatch{index: make(map[audit.Event]int), distinct: make(map[audit.Kind]int), byUser: make(map[userKind]int)}
}

// fit returns e if the batch has room for it, or else the event that counts it. Beyond the limit of a kind, as much room again
// is kept for users who have few events, so that one user's burst hides nothing of the others.
func (b *auditBatch) fit(e audit.Event) audit.Event {
	limit := maxWaiting
	if e.Kind.IsRefusal() {
		limit = maxWaitingRefusals
	}
	if _, known := b.index[e]; known || b.distinct[e.Kind] < limit {
		return e
	}
	counted := audit.Event{Kind: e.Kind, Detail: "too many at once to list"}
	if b.distinct[e.Kind] >= 2*limit {
		return counted
	}
	if b.byUser[userKind{user: e.User, kind: e.Kind}] < limit/10 {
		return e
	}
	counted.User = e.User
	return counted
}

func newAuditWriter(db *serverdb.DB, retention func() time.Duration, log *slog.Logger) *auditWriter {
	return &auditWriter{
		db:        db,
		retention: retention,
		now:       time.Now,
		capOf:     audit.Kind.Cap,
		log:       log,
		added:     wait.NewNotifier(),
		unpruned:  make(map[audit.Kind]int),
		batch:     newAuditBatch(),
		totals:    make(map[string]int64),
	}
}

// add queues an event that happens now. It never waits for the disk.
func (w *auditWriter) add(e audit.Event) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.totals[string(e.Kind)]++
	batch := &w.batch
	e = batch.fit(e)
	if i, known := batch.index[e]; known {
		batch.events[i].Count++
		return
	}
	batch.index[e] = len(batch.events)
	batch.distinct[e.Kind]++
	batch.byUser[userKind{user: e.User, kind: e.Kind}]++
	e.Time = time.Now()
	e.Count = 1
	batch.events = append(batch.events, e)
	w.added.Notify()
}

// addSession queues the record of a session, which comes once at its start and once at its end.
func (w *auditWriter) addSession(s audit.Session) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.batch.sessions) < 2*maxWaiting {
		w.batch.sessions = append(w.batch.sessions, s)
	}
	w.added.Notify()
}

// counts returns how many events of each kind there have been.
func (w *auditWriter) counts() map[string]int64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return maps.Clone(w.totals)
}

// run writes and prunes until ctx ends. The caller then flushes once more.
func (w *auditWriter) run(ctx context.Context) {
	for {
		w.flush(context.WithoutCancel(ctx))
		if err := w.prune(ctx); err != nil && ctx.Err() == nil {
			w.log.Error("audit trail not pruned", "problem", err)
		}
		if !wait.Sleep(ctx, flushInterval) {
			return
		}
		select {
		case <-w.added:
		case <-time.After(time.Minute):
		case <-ctx.Done():
			return
		}
	}
}

func (w *auditWriter) flush(ctx context.Context) {
	w.mu.Lock()
	batch := w.batch
	w.batch = newAuditBatch()
	w.mu.Unlock()
	if len(batch.events) == 0 && len(batch.sessions) == 0 {
		return
	}
	err := w.db.Transact(ctx, func(tx *serverdb.DB) error {
		if err := tx.AddEvents(ctx, batch.events...); err != nil {
			return err
		}
		return tx.PutSessions(ctx, batch.sessions...)
	})
	if err != nil {
		w.log.Error("audit trail not written", "events", len(batch.events), "problem", err)
	}
	for _, e := range batch.events {
		w.unpruned[e.Kind]++
	}
}

// prune applies the retention each hour and when it changes, and a kind's cap once a tenth of it has been added.
func (w *auditWriter) prune(ctx context.Context) error {
	retention := w.retention()
	allDue := time.Since(w.lastPruned) > time.Hour || retention != w.lastRetention
	if allDue {
		if err := w.advance(ctx, retention); err != nil {
			return err
		}
	}
	for _, kind := range audit.Kinds {
		keep := w.capOf(kind)
		capDue := keep > 0 && w.unpruned[kind] >= keep/10
		if !allDue && !capDue {
			continue
		}
		w.unpruned[kind] = 0
		if err := w.pruneKind(ctx, kind, w.before, keep); err != nil {
			return err
		}
	}
	return nil
}

// advance works out which events are too old by now. A jump of the clock makes none so.
func (w *auditWriter) advance(ctx context.Context, retention time.Duration) error {
	if w.clock == nil {
		confirmed, err := w.db.ConfirmedTime(ctx)
		if err != nil {
			return err
		}
		w.clock = audit.NewClock(confirmed)
		w.lastPruned = time.Now()
	}
	now := w.now()
	confirmed := w.clock.Advance(now, time.Since(w.lastPruned))
	w.lastPruned = time.Now()
	w.lastRetention = retention

	w.before = slices.MinFunc([]time.Time{now, confirmed}, time.Time.Compare).Add(-retention)
	// On a full disk, pruning is what makes room, so it goes ahead.
	if err := w.db.ConfirmTime(ctx, confirmed); err != nil && ctx.Err() == nil {
		w.log.Error("the time is not recorded", "problem", err)
	}
	return nil
}

func (w *auditWriter) pruneKind(ctx context.Context, kind audit.Kind, before time.Time, keep int) error {
	if err := w.db.PruneEvents(ctx, kind, before, keep); err != nil {
		return err
	}
	if kind == audit.SessionClosed {
		return w.db.PruneSessions(ctx, before, keep)
	}
	return nil
}
