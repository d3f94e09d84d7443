package main

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/display"
)

func (a *app) listSessions() *cobra.Command {
	return &cobra.Command{
		Use:     "sessions",
		Short:   "List who is connected, and to what",
		Example: "  tw list sessions",
		Args:    noArgs,
		RunE: a.withAccess(func(cmd *cobra.Command, _ *serverdir.Dir, _ []string) error {
			none := "Nobody is connected."
			sessions, err := ipc.ListSessions.Call(cmd.Context(), a.dir, ipc.Server, ipc.None{})
			if errors.Is(err, ipc.ErrNotRunning) {
				sessions, none = []ipc.Session{}, "Nobody is connected: the server is not running."
			} else if err != nil {
				return err
			}
			return showList(a, sessions, none, []string{"ID", "USER", "ADDRESS", "FOR", "UP", "DOWN", "FORWARDS"},
				func(s ipc.Session) []string {
					if s.Waiting {
						s.Address += " (waiting for its path)"
					}
					return []string{s.ID, s.User, s.Address, display.Duration(time.Since(s.Since)), display.Bytes(s.Up), display.Bytes(s.Down), s.Targets()}
				})
		}),
	}
}
