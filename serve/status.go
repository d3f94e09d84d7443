package serve

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"time"

	"github.com/tw-tunnel/tw/internal/ipc"
)

// WaitReady returns once users could connect, as tw status would say. It fails if ctx ends or the server stops first,
// and the error then says what was missing.
func (s *Server) WaitReady(ctx context.Context) error {
	const pollInterval = 10 * time.Millisecond
	for {
		if err := s.lifecycle.Err(); err != nil {
			return err
		}
		status := s.status()
		if status.Ready {
			return nil
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("the server is not ready: %s: %w", status.Problem, context.Cause(ctx))
		case <-time.After(pollInterval):
		}
	}
}

// status counts the server as ready when some relay can bring users, and no join is outstanding.
func (s *Server) status() ipc.Status {
	counts := s.sessions.count()
	status := ipc.Status{Role: ipc.Server, PID: os.Getpid(), Since: s.since, Sessions: counts.active, Totals: &counts.totals}
	status.Totals.Events = s.audit.counts()

	uplinks := s.currentUplinks()
	reachable := s.direct != nil && len(uplinks) == 0
	joining := false
	problem := ""
	for _, u := range uplinks {
		link := u.status()
		link.Sessions = counts.byUplink[u]
		status.Links = append(status.Links, link)
		if link.Linked {
			reachable = true
		} else if problem == "" {
			problem = "relay " + link.Relay + ": " + link.Problem
		}
		if !u.hasJoined() {
			joining = true
		}
	}
	if s.direct != nil {
		status.Listen = s.direct.Addr().String()
	}

	switch {
	case counts.stopping:
		status.Problem = "it is shutting down"
	case !reachable || joining:
		status.Problem = cmp.Or(problem, "it has no relay")
	default:
		status.Ready = true
	}
	return status
}
