package serve

import (
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestAFloodOfRefusalsIsBounded(t *testing.T) {
	ctx := t.Context()
	s := twtest.Must(New(ctx, Config{Dir: t.TempDir()}))
	defer s.Close()
	twtest.Check(t, s.dir.DB.Record(ctx, audit.Event{Kind: audit.UserRevoked, User: "ann"}))
	twtest.Check(t, s.audit.prune(ctx))
	count := func(kind audit.Kind) (rows, total int) {
		for e, err := range s.dir.DB.AllEvents(ctx, audit.Filter{Kinds: []audit.Kind{kind}}) {
			twtest.Check(t, err)
			rows++
			total += e.Count
		}
		return rows, total
	}

	for i := range 50_000 {
		s.audit.add(audit.Event{Kind: audit.LoginRefused, Detail: fmt.Sprint(i)})
	}
	s.audit.add(audit.Event{Kind: audit.LoginAccepted, User: "bob"})
	s.audit.flush(ctx)
	if rows, total := count(audit.LoginRefused); rows != maxWaitingRefusals+1 || total != 50_000 {
		t.Errorf("a burst left %d rows that count %d", rows, total)
	}

	// A flood that goes on passes the cap, which is made small here.
	s.audit.capOf = func(k audit.Kind) int { return k.Cap() / 500 }
	for i := range 1000 {
		s.audit.add(audit.Event{Kind: audit.LoginRefused, Time: time.Unix(int64(i), 0)})
		if i%50 == 49 {
			s.audit.flush(ctx)
			twtest.Check(t, s.audit.prune(ctx))
		}
	}
	refused, _ := count(audit.LoginRefused)
	accepted, _ := count(audit.LoginAccepted)
	if changes, _ := count(audit.UserRevoked); refused != 200 || accepted != 1 || changes != 1 {
		t.Errorf("left: %d refusals, %d logins, %d changes", refused, accepted, changes)
	}
}

// expectHistory starts a server in dir, has it prune at now, and checks how many changes and past sessions are left.
func expectHistory(t *testing.T, dir string, now time.Time, want int) {
	t.Helper()
	ctx := t.Context()
	s := twtest.Must(New(ctx, Config{Dir: dir}))
	defer s.Close()
	s.audit.now = func() time.Time { return now }
	twtest.Check(t, s.audit.prune(ctx))
	twtest.Check(t, s.dir.DB.AddEvents(ctx, audit.Event{Kind: audit.LoginAccepted, Time: now}))

	events, _, err := s.dir.DB.Events(ctx, audit.Filter{Kinds: []audit.Kind{audit.UserRevoked}}, serverdb.Cursor{}, 10)
	twtest.Check(t, err)
	sessions, _, err := s.dir.DB.PastSessions(ctx, "", serverdb.Cursor{}, 10)
	twtest.Check(t, err)
	if len(events) != want || len(sessions) != want {
		t.Errorf("at %v, %d changes and %d sessions are left, want %d", now, len(events), len(sessions), want)
	}
}

// folderWithHistory returns a server's folder that has a change and a past session at each of the times.
func folderWithHistory(t *testing.T, times ...time.Time) string {
	dir := t.TempDir()
	s := twtest.Must(New(t.Context(), Config{Dir: dir}))
	defer s.Close()
	for _, at := range times {
		twtest.Check(t, s.dir.DB.AddEvents(t.Context(), audit.Event{Kind: audit.UserRevoked, Time: at}))
		twtest.Check(t, s.dir.DB.PutSessions(t.Context(), audit.Session{ID: at.String(), Opened: at, Closed: at}))
	}
	return dir
}

func TestAJumpOfTheClockDeletesNothing(t *testing.T) {
	now := time.Now()
	dir := folderWithHistory(t, now.AddDate(0, 0, -89), now)
	for _, days := range []int{16_000, 16_000, 0, 100, -16_000, 2, 0} {
		expectHistory(t, dir, now.AddDate(0, 0, days), 2)
	}
}

func TestAnAmbiguousRetentionDeletesNothing(t *testing.T) {
	now := time.Now()
	dir := folderWithHistory(t, now.AddDate(0, 0, -200), now.Add(-time.Hour), now)
	twtest.Write(t, filepath.Join(dir, config.File), "audit_retention = '6M'")
	expectHistory(t, dir, now, 3)
	twtest.Write(t, filepath.Join(dir, config.File), "audit_retention = '180d'")
	expectHistory(t, dir, now, 2)
}
