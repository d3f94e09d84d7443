package serve

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// relayPatience is how long a command waits for a linked relay before it reports the change as pending there.
const relayPatience = 5 * time.Second

// handleCommands answers the calls that commands make. What they start lasts until life ends.
func (s *Server) handleCommands(life context.Context) {
	ipc.GetStatus.Handle(s.socket, func(context.Context, ipc.None) (ipc.Status, error) { return s.status(), nil })
	ipc.ListSessions.Handle(s.socket, func(context.Context, ipc.None) ([]ipc.Session, error) {
		list := []ipc.Session{}
		for _, sess := range s.liveSessions() {
			// One that has lost its path and holds nothing open is only a shortcut for its client's return.
			if d := sess.describe(); !d.Waiting || len(d.Forwards) > 0 {
				list = append(list, d)
			}
		}
		slices.SortFunc(list, func(a, b ipc.Session) int { return a.Since.Compare(b.Since) })
		return list, nil
	})
	ipc.Disconnect.Handle(s.socket, func(_ context.Context, id string) (user string, _ error) {
		for _, sess := range s.liveSessions() {
			if sess.id == id {
				sess.end(tunnel.Disconnected, 0)
				<-sess.done
				return sess.name, nil
			}
		}
		return "", nil
	})
	ipc.Notify.Handle(s.socket, func(_ context.Context, notice ipc.Notice) (told int, _ error) {
		for _, sess := range s.liveSessions() {
			if (notice.User == "" || strings.EqualFold(notice.User, sess.name)) && sess.tell(tunnel.Event{Type: tunnel.EventNotice, Message: notice.Text}) {
				told++
			}
		}
		return told, nil
	})
	ipc.Join.Handle(s.socket, func(ctx context.Context, id int64) (ipc.Link, error) { return s.join(ctx, life, id) })
	ipc.Leave.Handle(s.socket, func(_ context.Context, id int64) (bool, error) { return s.leave(life, id) })
	ipc.Apply.Handle(s.socket, func(ctx context.Context, changed ipc.Changed) (ipc.Applied, error) {
		// Layer 2 goes first: once a relay has cut a connection, its user can no longer be told why.
		swept := s.recheck(life, changed)
		applied := swept.wait()
		ctx, cancel := context.WithTimeout(ctx, relayPatience)
		defer cancel()
		s.syncAll(ctx)
		_ = s.tendLeases(life) // so that the command can say where to connect; keepHouse logs a failure
		s.chores.Notify()
		if swept.stale != nil {
			return applied, fmt.Errorf("the server has not closed any session yet, and tries again each second: %w", swept.stale)
		}
		return applied, nil
	})
}

// status counts the server as ready when some relay can bring users, and no join is outstanding.
func (s *Server) status() ipc.Status {
	status := ipc.Status{Role: ipc.Server, PID: os.Getpid(), Since: s.since, Totals: &ipc.Totals{Events: s.trail.counts()}}
	problem, joining, uplinks := "", false, s.currentUplinks()
	for _, u := range uplinks {
		l, joined := u.status()
		status.Links = append(status.Links, l)
		status.Ready = status.Ready || l.Linked
		if joining = joining || !joined; !l.Linked {
			problem = cmp.Or(problem, "relay "+l.Relay+": "+l.Problem)
		}
	}
	if s.direct != nil {
		status.Listen, status.Ready = s.direct.Addr().String(), status.Ready || len(uplinks) == 0
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	status.Totals.Up, status.Totals.Down = s.up, s.down
	for sess := range s.sessions {
		if sess.addTo(status.Totals); sess.waiting() {
			continue
		}
		status.Sessions++
		if i := slices.Index(uplinks, sess.arrival().uplink); i >= 0 {
			status.Links[i].Sessions++
		}
	}
	if s.stopping {
		problem = "it is shutting down"
	}
	if status.Ready = status.Ready && !joining && !s.stopping; !status.Ready {
		status.Problem = cmp.Or(problem, "it has no relay")
	}
	return status
}
