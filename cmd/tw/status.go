package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/control"
	"github.com/tw-tunnel/tw/internal/hint"
	"github.com/tw-tunnel/tw/internal/human"
	"github.com/tw-tunnel/tw/internal/ports"
)

type statusReport struct {
	Ready     bool             `json:"ready"`
	Processes []control.Status `json:"processes"`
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
	report := statusReport{Processes: []control.Status{}}
	var problems []error
	for _, name := range control.Names(a.dir) {
		s, err := control.GetStatus.Call(ctx, a.dir, name, control.None{})
		if errors.Is(err, control.ErrNotRunning) {
			continue
		}
		if err != nil {
			s = control.Status{Role: name, Problem: err.Error()}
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

func statusDetail(s control.Status) string {
	switch s.Role {
	case control.Relay:
		return fmt.Sprintf("on %s, as %s; %s online, %s", s.Listen, s.Address, human.Count(len(s.Online), "server"), human.Count(s.Sessions, "session"))
	case control.Server:
		if s.Listen != "" {
			return human.Count(s.Sessions, "session") + "; SSH is open directly on " + s.Listen
		}
		return human.Count(s.Sessions, "session")
	case control.Dashboard:
		return s.Address
	case control.Client:
		parts := []string{s.User}
		if s.Address != "" {
			parts = append(parts, "through "+s.Address+" by "+s.Carrier)
		}
		return strings.Join(parts, " ") + "; ports " + ports.Join(s.Ports)
	}
	return ""
}
