package serve

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// relayTimeout is how long a command waits for a linked relay before it reports the change as pending there.
const relayTimeout = 5 * time.Second

// handleCommands answers the calls that other processes make. What they start lasts until life ends.
func (s *Server) handleCommands(life context.Context) {
	ipc.GetStatus.Handle(s.socket, func(ctx context.Context, _ ipc.None) (ipc.Status, error) {
		return s.status(ctx), nil
	})
	ipc.ListSessions.Handle(s.socket, func(context.Context, ipc.None) ([]ipc.Session, error) {
		return s.listSessions(), nil
	})
	ipc.Disconnect.Handle(s.socket, func(_ context.Context, id string) (string, error) {
		return s.disconnect(id), nil
	})
	ipc.Notify.Handle(s.socket, func(_ context.Context, notice ipc.Notice) (int, error) {
		return s.notify(notice), nil
	})
	ipc.Join.Handle(s.socket, func(ctx context.Context, id int64) (ipc.Link, error) {
		return s.join(ctx, life, id)
	})
	ipc.Leave.Handle(s.socket, func(_ context.Context, id int64) (bool, error) {
		return s.leave(life, id)
	})
	ipc.CloseSessions.Handle(s.socket, func(ctx context.Context, changed ipc.Changed) (ipc.Applied, error) {
		return ipc.Applied(s.closeSessions(ctx, access.Changed(changed))), nil
	})
	ipc.Apply.Handle(s.socket, func(ctx context.Context, changed ipc.Changed) (ipc.Applied, error) {
		result, err := s.apply(ctx, access.Changed(changed))
		return ipc.Applied(result.Closed), err
	})
}

// apply acts on a change of rights, whether this process or another has made it. It returns once the sessions that have
// lost their right are closed, and each linked relay has answered or had a few seconds to.
func (s *Server) apply(ctx context.Context, changed access.Changed) (access.Result, error) {
	life, running := s.beginTask()
	if !running {
		return access.Result{}, nil
	}
	defer s.tasks.Done()

	// Layer 2 goes first: once a relay has cut a connection, its user can no longer be told why.
	eval := s.reevaluate(life, changed)
	result := access.Result{ServerRunning: true, Closed: eval.wait()}

	if !changed.Unfinished {
		ctx, cancel := context.WithTimeout(ctx, relayTimeout)
		defer cancel()
		s.syncAll(ctx)
		// This lets a command that has made a lease say where to connect. The cleanup tries again, and logs a failure.
		_ = s.reconcileLeases(life)
		s.cleanupNeeded.Notify()
	}

	if eval.staleErr != nil {
		return result, fmt.Errorf("the server has not closed any session yet, and tries again each second: %w", eval.staleErr)
	}
	return result, nil
}

func (s *Server) listSessions() []ipc.Session {
	list := []ipc.Session{}
	for _, sess := range s.sessions.all() {
		described := sess.describe()
		// One that has lost its path and holds nothing open is only a shortcut for its client's return.
		if !described.Waiting || len(described.Forwards) > 0 {
			list = append(list, described)
		}
	}
	slices.SortFunc(list, func(a, b ipc.Session) int { return a.Since.Compare(b.Since) })
	return list
}

// disconnect ends the session with that ID, and returns its user, or "" if there is none.
func (s *Server) disconnect(id string) string {
	for _, sess := range s.sessions.all() {
		if sess.id == id {
			sess.end(tunnel.Disconnected, 0)
			<-sess.done
			return sess.name
		}
	}
	return ""
}

// notify passes a notice on, and returns how many sessions were listening.
func (s *Server) notify(notice ipc.Notice) int {
	told := 0
	for _, sess := range s.sessions.all() {
		if notice.User != "" && !strings.EqualFold(notice.User, sess.name) {
			continue
		}
		if sess.tell(tunnel.Event{Type: tunnel.EventNotice, Message: notice.Text}) {
			told++
		}
	}
	return told
}
