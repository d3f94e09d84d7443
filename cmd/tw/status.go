package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/deploy/service"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/dates"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/p2p"
)

func (a *app) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Say whether what runs in the state folder is ready",
		Long: "Say whether what runs in the state folder is ready: a relay listening, a server linked and\n" +
			"able to let users in, a client logged in with its ports open. It exits with 0 only then.",
		Example: "  tw status",
		Args:    noArgs,
		RunE:    a.showStatus,
	}
}

func (a *app) showStatus(cmd *cobra.Command, _ []string) error {
	overview := readOverview(cmd.Context(), a.dir)
	if err := checkDatabase(cmd.Context(), a.dir); err != nil && overview.Ready {
		overview.Ready = false
		overview.Problem = err
	}
	printErr := show(a, overview, func(w io.Writer) { writeOverview(w, overview) })
	a.warnOfOlderServer(cmd.Context())
	a.printStatusWarnings(overview)
	return errors.Join(overview.Problem, printErr)
}

// readOverview is [ipc.ReadOverview]. If dir is the folder of a service that is not running, it says why.
func readOverview(ctx context.Context, dir string) ipc.Overview {
	overview := ipc.ReadOverview(ctx, dir)
	role := service.RoleOf(dir)
	if len(overview.Processes) > 0 || role == "" || service.Folder(role) == "" {
		return overview
	}
	defer service.AsOperator()() // The service's account may not read the journal.
	problem := fmt.Errorf("the service %s is not running", role.Name())
	if reason := role.Plan().LastError(ctx); reason != nil {
		overview.Problem = fmt.Errorf("%w: %w", problem, reason)
	} else {
		overview.Problem = hint.Wrap(problem, "start it with: "+role.StartCommand(ctx))
	}
	return overview
}

func (a *app) printStatusWarnings(overview ipc.Overview) {
	for _, process := range overview.Processes {
		for _, warning := range process.Warnings {
			a.printProblem("warning", hint.New(warning.Problem, warning.Hint))
		}
	}
}

// checkDatabase reports a damaged database, which a running server may not notice while it has the pages in memory.
func checkDatabase(ctx context.Context, dir string) error {
	server, err := serverdir.Open(ctx, dir)
	if serverdb.IsDamaged(err) {
		return fmt.Errorf("the database is damaged: %w", err)
	}
	if err == nil {
		server.Close()
	}
	return nil
}

func writeOverview(w io.Writer, overview ipc.Overview) {
	var rows [][]string
	for _, process := range overview.Processes {
		state := "ready"
		if !process.Ready {
			state = "not ready"
		}
		if process.Stopped {
			state = "stopped"
		}
		rows = append(rows, []string{process.Role, state, processDetail(process)})
		for _, link := range process.Links {
			rows = append(rows, linkRow(link))
		}
		for _, published := range process.Published {
			rows = append(rows, publishedRow(published))
		}
		if process.Role == ipc.Client {
			rows = append(rows, clientRows(process)...)
		}
	}
	writeTable(w, rows)
}

func processDetail(s ipc.Status) string {
	sessions := display.Count(s.Sessions, "session")
	switch s.Role {
	case ipc.Relay:
		return fmt.Sprintf("on %s, as %s; %s online, %s", s.Listen, s.Address, display.Count(len(s.Online), "server"), sessions)
	case ipc.Server:
		detail := sessions
		if s.P2P {
			detail += fmt.Sprintf("; p2p is on, and carries %d", s.SessionsByPath[p2p.Direct])
		}
		if s.Listen != "" {
			detail += "; SSH is open directly on " + s.Listen
		}
		return detail
	case ipc.Dashboard:
		return s.Address
	case ipc.Client:
		if s.Stopped {
			return s.Bundle + ": " + s.Problem
		}
		detail := cmp.Or(s.Bundle, s.User)
		if s.Server != "" {
			detail += ", as " + s.User + " at " + s.Server
		}
		return detail
	default:
		return ""
	}
}

// clientRows returns the rows beneath a client's own.
func clientRows(s ipc.Status) [][]string {
	var rows [][]string
	if s.Address != "" {
		rows = append(rows, pathRow(s))
	}
	if s.PathReason != "" {
		rows = append(rows, []string{"  p2p", "not used", s.PathReason})
	}
	for _, m := range s.Ports {
		rows = append(rows, []string{"  port", m.LocalPort().String(), strings.TrimSpace(
			"to " + m.Target.String() + " " + cmp.Or(webAddress(m), m.UsualService()))})
	}
	if !s.Expires.IsZero() {
		rows = append(rows, []string{"  access", "ends", dates.Format(s.Expires)})
	}
	return rows
}

// pathRow describes a client's path. One of the first release names none, and is on its relay.
func pathRow(s ipc.Status) []string {
	detail := "through " + s.Address + " by " + s.Carrier
	if s.Path == p2p.Direct {
		detail = "straight to the server, with " + s.Address + " as the fallback"
	}
	if s.RoundTripMillis > 0 {
		detail += "; round trip " + ipc.FormatMillis(s.RoundTripMillis)
	}
	return []string{"  path", cmp.Or(s.Path, p2p.ViaRelay), detail}
}

func publishedRow(published ipc.Publication) []string {
	if published.Ready {
		return []string{"  " + published.Service, "published", published.URL}
	}
	return []string{"  " + published.Service, "not ready", published.URL}
}

func linkRow(link ipc.Link) []string {
	state := "not linked"
	detail := link.Relay
	if link.Linked {
		state = "linked"
		detail += " by " + link.Carrier
	}
	if link.Problem != "" {
		detail += ": " + link.Problem
	}
	if link.P2PProblem != "" {
		detail += "; no p2p: " + link.P2PProblem
	}
	return []string{"  relay", state, detail}
}
