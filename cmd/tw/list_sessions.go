package main

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/control"
	"github.com/tw-tunnel/tw/internal/human"
)

func (a *app) listSessions() *cobra.Command {
	return &cobra.Command{
		Use:     "sessions",
		Short:   "List who is connected, and to what",
		Example: "  tw list sessions",
		Args:    noArgs,
		RunE: a.withAccess(func(cmd *cobra.Command, _ *access.Access, _ []string) error {
			none := "Nobody is connected."
			sessions, err := control.ListSessions.Call(cmd.Context(), a.dir, control.Server, control.None{})
			if errors.Is(err, control.ErrNotRunning) {
				sessions, none = []control.Session{}, "Nobody is connected: the server is not running."
			} else if err != nil {
				return err
			}
			return showList(a, sessions, none, []string{"ID", "USER", "ADDRESS", "FOR", "UP", "DOWN", "FORWARDS"},
				func(s control.Session) []string {
					if s.Waiting {
						s.Address += " (waiting for its path)"
					}
					return []string{s.ID, s.User, s.Address, human.Span(time.Since(s.Since)), human.Bytes(s.Up), human.Bytes(s.Down), s.Targets()}
				})
		}),
	}
}
