package serve

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/state/filewatch"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/version"
)

// WaitReady returns once users could connect, as tw status would say. It fails if ctx ends or the server stops first,
// and the error then says what was missing.
func (s *Server) WaitReady(ctx context.Context) error {
	const pollInterval = 10 * time.Millisecond
	for {
		if err := s.lifecycle.Err(); err != nil {
			return err
		}
		status := s.status(ctx)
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

// status counts the server as ready when some relay can bring users, no join is outstanding, and a valid user would be
// let in, and nobody else.
func (s *Server) status(ctx context.Context) ipc.Status {
	counts := s.sessions.count()
	status := ipc.Status{
		Role:     ipc.Server,
		PID:      os.Getpid(),
		Since:    s.since,
		Version:  version.Current(),
		Sessions: counts.active,
		Totals:   &counts.totals,

		P2P:            s.settings.P2P,
		SessionsByPath: counts.byPath,
	}
	status.Totals.Events = s.audit.counts()
	if !s.dir.Settings.Get().KeepLeases {
		open, _ := s.dir.DB.OpenLeases(ctx) // The health below reports a database that cannot be read.
		status.LeasesAtStake = len(open)
	}

	uplinks := s.currentUplinks()
	reachable := s.direct != nil && uplinks != nil && len(uplinks) == 0
	joining := false
	problem := ""
	problemHint := ""
	rosterProblem := ""
	for _, u := range uplinks {
		link := u.status()
		link.Sessions = counts.byUplink[u]
		link.P2PProblem = u.p2pProblem(link)
		status.Links = append(status.Links, link)
		u.addCertificates(&status)
		switch {
		case link.Linked && u.certificates().shown.Expired(): // The link lasts, but no user's connection can be opened.
			problem = cmp.Or(problem, "relay "+link.Relay+": its certificate has expired")
		case link.Linked:
			reachable = true
		case problem == "":
			problem = "relay " + link.Relay + ": " + link.Problem
			problemHint = link.Hint
		}
		status.Warnings = append(status.Warnings, u.duplicateWarnings()...)
		if link.Linked && link.Problem != "" { // New users cannot pass that relay, and a removal there may not be known.
			rosterProblem = "relay " + link.Relay + ": " + link.Problem
		}
		if !u.hasJoined() {
			joining = true
		}
	}
	if s.direct != nil {
		status.Listen = s.direct.Addr().String()
	}

	status.Warnings = append(status.Warnings, s.webhookWarnings()...)
	s.addPublished(&status)

	health := s.dir.Health(ctx)
	switch {
	case counts.stopping:
		status.Problem = "it is shutting down"
	case !reachable || joining:
		status.Problem = cmp.Or(problem, "it has no relay")
		status.Hint = problemHint
	case len(health.Failures) > 0:
		status.Problem = health.Failures[0].Error()
		status.Hint = hint.Of(health.Failures[0])
		health.Failures = health.Failures[1:]
	case rosterProblem != "":
		status.Problem = rosterProblem
	case s.sessions.isFull():
		status.Problem = "max_sessions is reached"
		status.Hint = "raise it and restart the server, or make room with: tw close session"
	default:
		status.Ready = true
	}
	status.Warnings = slices.DeleteFunc(status.Warnings, func(w ipc.Warning) bool { return w.Problem == status.Problem })
	for _, err := range slices.Concat(health.Failures, health.Warnings) {
		status.Warnings = append(status.Warnings, ipc.Warning{Problem: err.Error(), Hint: hint.Of(err)})
	}
	return status
}

// logHealth logs what is newly wrong with the files that decide rights, each time that it is woken, until ctx ends.
func (s *Server) logHealth(ctx context.Context, wake wait.Notifier) {
	logged := make(map[string]bool)
	for {
		select {
		case <-ctx.Done():
			return
		case <-wake:
		}
		if !wait.Sleep(ctx, filewatch.Debounce) { // The file may be only half saved.
			return
		}
		health := s.dir.Health(ctx)
		problems := health.Failures
		if slices.Contains(health.Warnings, serverdir.ErrNoAccountCeiling) { // The other warnings are logged where they arise.
			problems = append(problems, serverdir.ErrNoAccountCeiling)
		}
		current := make(map[string]bool)
		for _, err := range problems {
			current[err.Error()] = true
			if !logged[err.Error()] && ctx.Err() == nil {
				s.log.Warn("rights may not be as meant", "problem", err, "hint", hint.Of(err))
			}
		}
		logged = current
	}
}

// p2pProblem returns the P2PProblem of this relay's link. Nothing is known of a relay that is not linked.
func (u *uplink) p2pProblem(link ipc.Link) string {
	if !u.server.settings.P2P || !link.Linked {
		return ""
	}
	if err := u.checkP2P(); err != nil {
		return err.Error()
	}
	return ""
}
