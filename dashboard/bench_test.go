package dashboard

import (
	"fmt"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/crowd"
)

// BenchmarkPages has 10,000 users, a million events over 60 days, and 100,000 past sessions.
func BenchmarkPages(b *testing.B) {
	s := loopbackSite(b)
	crowd.Fill(b, s.dir.Path, 10_000)
	twtest.Must(ipc.Apply.Call(b.Context(), s.dir.Path, ipc.Server, ipc.Changed{}))
	fillHistory(b, s.dir.DB)
	browser := s.browser()

	paths := []string{
		"/",
		"/users",
		"/users?q=user-99&sort=-last_seen",
		"/users?sort=-name&page=150",
		"/users/user-0",
		"/new-user",
		"/sessions",
		"/audit",
		"/audit?user=user-0&kind=login_refused",
		"/audit?kind=forward&until=30d",
		"/logs",
		"/settings",
		"/metrics",
	}
	for _, path := range paths {
		b.Run(path, func(b *testing.B) {
			var slowest time.Duration
			for b.Loop() {
				start := time.Now()
				r := s.expect(s.send("GET", path, "", browser), http.StatusOK)
				io.Copy(io.Discard, r.Body)
				slowest = max(slowest, time.Since(start))
			}
			b.ReportMetric(slowest.Seconds()*1000, "slowest-ms")
		})
	}
}

// fillHistory adds a million events, half of which are user-0's, and a past session for every tenth.
func fillHistory(b *testing.B, db *serverdb.DB) {
	const (
		chunks           = 100
		eventsPerChunk   = 10_000
		eventsPerSession = 10
	)
	kinds := []audit.Kind{audit.ForwardAllowed, audit.ForwardAllowed, audit.LoginAccepted, audit.SessionClosed}
	at := time.Now().AddDate(0, 0, -60)
	for chunk := range chunks {
		var events []audit.Event
		var sessions []audit.Session
		for i := range eventsPerChunk {
			user := "user-0"
			if round := i / len(kinds); round%2 == 1 {
				user = fmt.Sprint("user-", i)
			}
			events = append(events, audit.Event{
				Time:    at,
				Kind:    kinds[i%len(kinds)],
				User:    user,
				Address: "192.0.2.1",
				Target:  "127.0.0.1:5432",
			})
			if (i+1)%eventsPerSession == 0 {
				sessions = append(sessions, audit.Session{ID: fmt.Sprint(chunk, "-", i), User: user, Opened: at, Closed: at})
			}
			at = at.Add(5 * time.Second)
		}
		twtest.Check(b, db.AddEvents(b.Context(), events...))
		twtest.Check(b, db.PutSessions(b.Context(), sessions...))
	}
}
