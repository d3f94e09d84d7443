package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

type statusReport struct {
	Ready     bool         `json:"ready"`
	Processes []ipc.Status `json:"processes"`
}

func (a *app) status() *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Say whether what runs in the state folder is ready",
		Long: "Say whether what runs in the state folder is ready: a relay listening, a server linked,\n" +
			"a client logged in with its ports open. It exits with 0 only then.",
		Example: "  tw status",
		Args:    noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			report, err := a.readStatus(cmd.Context())
			return errors.Join(err, show(a, report, report.write))
		},
	}
}

// readStatus also returns what is not ready.
func (a *app) readStatus(ctx context.Context) (statusReport, error) {
	report := statusReport{Processes: []ipc.Status{}}
	var problems []error
	for _, name := range ipc.Names(a.dir) {
		s, err := ipc.GetStatus.Call(ctx, a.dir, name, ipc.None{})
		if errors.Is(err, ipc.ErrNotRunning) {
			continue
		}
		if err != nil {
			s = ipc.Status{Role: name, Problem: err.Error()}
		}
		if report.Processes = append(report.Processes, s); !s.Ready {
			problems = append(problems, fmt.Errorf("the %s is not ready: %s", s.Role, s.Problem))
		}
	}
	if len(report.Processes) == 0 {
		problems = append(problems, hint.New("nothing is running in "+a.dir, "start tw relay, tw serve or tw connect; or name its folder with --dir"))
	}
	report.Ready = len(problems) == 0
	return report, errors.Join(problems...)
}

func (r statusReport) write(w io.Writer) {
	var rows [][]string
	for _, s := range r.Processes {
		state := "ready"
		if !s.Ready {
			state = "not ready"
		}
		rows = append(rows, []string{s.Role, state, statusDetail(s)})
		for _, l := range s.Links {
			state, detail := "linked", l.Relay
			if l.Linked {
				detail += " by " + l.Carrier
			} else {
				state = "not linked"
			}
			if l.Problem != "" {
				detail += ": " + l.Problem
			}
			rows = append(rows, []string{"  relay", state, detail})
		}
	}
	table(w, rows)
}

func statusDetail(s ipc.Status) string {
	switch s.Role {
	case ipc.Relay:
		return fmt.Sprintf("on %s, as %s; %s online, %s", s.Listen, s.Address, display.Count(len(s.Online), "server"), display.Count(s.Sessions, "session"))
	case ipc.Server:
		if s.Listen != "" {
			return display.Count(s.Sessions, "session") + "; SSH is open directly on " + s.Listen
		}
		return display.Count(s.Sessions, "session")
	case ipc.Dashboard:
		return s.Address
	case ipc.Client:
		parts := []string{s.User}
		if s.Address != "" {
			parts = append(parts, "through "+s.Address+" by "+s.Carrier)
		}
		return strings.Join(parts, " ") + "; ports " + target.Join(s.Ports)
	}
	return ""
}
