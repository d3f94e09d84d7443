package store_test

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/hint"
	"github.com/tw-tunnel/tw/internal/rig"
	"github.com/tw-tunnel/tw/internal/store"
)

func TestPagesHaveEachEventOnce(t *testing.T) {
	db := rig.Must(store.Open(t.Context(), t.TempDir()))
	defer db.Close()
	filter := audit.Filter{User: "ANN", Kinds: audit.Kinds[:3], Since: time.Unix(3, 0), Until: time.Unix(9, 0)}
	var want, got []audit.Event
	for i := range 400 {
		e := audit.Event{ID: int64(i + 1), Time: time.Unix(int64(i*7%11+1), 0).UTC(), Kind: audit.Kinds[i%4], User: []string{"ann", "ann", "bob"}[i%3], Count: 1}
		rig.Check(t, db.AddEvents(t.Context(), e))
		if e.User == "ann" && i%4 < 3 && e.Time.Unix() >= 3 && e.Time.Unix() < 9 {
			want = append(want, e)
		}
	}
	slices.SortStableFunc(want, func(a, b audit.Event) int { return a.Time.Compare(b.Time) })
	slices.Reverse(want)
	for cursor := ""; ; {
		page, next, err := db.Events(t.Context(), filter, rig.Must(store.ParseCursor(cursor)), 7)
		rig.Check(t, err)
		if got, cursor = append(got, page...), next.String(); cursor == "" {
			break
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %d events, want %d", len(got), len(want))
	}
}

func TestANewerDatabaseIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	raw := rig.Must(sql.Open("sqlite", filepath.Join(dir, store.File)))
	rig.Must(raw.Exec("PRAGMA user_version = 999"))
	raw.Close()
	_, err := store.Open(t.Context(), dir)
	rig.Contains(t, fmt.Sprint(err, hint.Of(err)), "upgrade tw")
}
