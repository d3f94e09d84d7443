package dashboard

import (
	"fmt"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/crowd"
)

// BenchmarkPages has 10,000 users, a million events over 60 days, and 100,000 past sessions.
func BenchmarkPages(b *testing.B) {
	s := loopbackSite(b)
	crowd.Fill(b, s.dir, 10_000)
	twtest.Must(ipc.Apply.Call(b.Context(), s.dir, ipc.Server, ipc.Changed{}))
	kinds, start := []audit.Kind{audit.ForwardAllowed, audit.ForwardAllowed, audit.LoginAccepted, audit.SessionClosed}, time.Now().AddDate(0, 0, -60)
	for chunk := range 100 {
		events, sessions := make([]audit.Event, 10_000), make([]audit.Session, 1000)
		for i := range events {
			at := start.Add(time.Duration(chunk*len(events)+i) * 5 * time.Second)
			events[i] = audit.Event{Time: at, Kind: kinds[i%4], User: fmt.Sprint("user-", i*(i/4%2)), Address: "192.0.2.1", Target: "127.0.0.1:5432"}
			sessions[i/10] = audit.Session{ID: fmt.Sprint(chunk, "-", i), User: events[i].User, Opened: at, Closed: at}
		}
		twtest.Check(b, s.access.DB.AddEvents(b.Context(), events...))
		twtest.Check(b, s.access.DB.PutSessions(b.Context(), sessions...))
	}
	browser := s.browser()
	for _, path := range []string{
		"/", "/users", "/users?q=user-99&sort=-last_seen", "/users?sort=-name&page=150", "/users/user-0", "/new-user", "/sessions", "/audit",
		"/audit?user=user-0&kind=login_refused", "/audit?kind=forward&until=30d", "/logs", "/settings", "/metrics",
	} {
		b.Run(path, func(b *testing.B) {
			var slowest time.Duration
			for b.Loop() {
				start := time.Now()
				io.Copy(io.Discard, s.expect(s.send("GET", path, "", browser), http.StatusOK).Body)
				slowest = max(slowest, time.Since(start))
			}
			b.ReportMetric(slowest.Seconds()*1000, "slowest-ms")
		})
	}
}
