package serverdb_test

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestPagesHaveEachEventOnce(t *testing.T) {
	db := twtest.Must(serverdb.Open(t.Context(), t.TempDir(), time.Now))
	defer db.Close()
	filter := audit.Filter{User: "ANN", Kinds: audit.Kinds[:3], Since: time.Unix(3, 0), Until: time.Unix(9, 0)}
	var want, got []audit.Event
	for i := range 400 {
		e := audit.Event{ID: int64(i + 1), Time: time.Unix(int64(i*7%11+1), 0).UTC(), Kind: audit.Kinds[i%4], User: []string{"ann", "ann", "bob"}[i%3], Count: 1}
		twtest.Check(t, db.AddEvents(t.Context(), e))
		if e.User == "ann" && i%4 < 3 && e.Time.Unix() >= 3 && e.Time.Unix() < 9 {
			want = append(want, e)
		}
	}
	slices.SortStableFunc(want, func(a, b audit.Event) int { return a.Time.Compare(b.Time) })
	slices.Reverse(want)
	cursor := ""
	for {
		page, next, err := db.Events(t.Context(), filter, twtest.Must(serverdb.ParseCursor(cursor)), 7)
		twtest.Check(t, err)
		got = append(got, page...)
		cursor = next.String()
		if cursor == "" {
			break
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %d events, want %d", len(got), len(want))
	}
}

func TestANewerDatabaseIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	raw := twtest.Must(sql.Open("sqlite", filepath.Join(dir, serverdb.File)))
	twtest.Must(raw.Exec("PRAGMA user_version = 999"))
	raw.Close()
	_, err := serverdb.Open(t.Context(), dir, time.Now)
	twtest.Contains(t, fmt.Sprint(err, hint.Of(err)), "upgrade tw")
}
