package main

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/display"
)

func (a *app) listSessionsCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "sessions",
		Short:   "List who is connected, and to what",
		Example: "  tw list sessions",
		Args:    noArgs,
		RunE:    a.withServer(a.listSessions),
	}
}

func (a *app) listSessions(cmd *cobra.Command, server *serverdir.Dir, _ []string) error {
	list := listing[ipc.Session]{
		head:  []string{"ID", "USER", "ADDRESS", "FOR", "UP", "DOWN", "FORWARDS", "VERSION", "PATH"},
		row:   sessionRow,
		empty: "Nobody is connected.",
	}
	sessions, err := server.Sessions(cmd.Context())
	if errors.Is(err, ipc.ErrNotRunning) {
		list.empty = "Nobody is connected: the server is not running."
		return list.show(a, []ipc.Session{})
	}
	if err != nil {
		return err
	}
	return list.show(a, sessions)
}

func sessionRow(s ipc.Session) []string {
	address := s.Address
	if s.Waiting {
		address += " (waiting for its path)"
	}
	age := display.Duration(time.Since(s.Since))
	who := s.User
	if keyfile.IsNamedDevice(s.Device) {
		who = keyfile.DevicePath(s.User, s.Device)
	}
	return []string{s.ID, who, address, age, display.Bytes(s.Up), display.Bytes(s.Down), s.Targets(), s.Version, s.DescribePath()}
}

type notifyOptions struct {
	*app
	user string
}

func (a *app) notifyCommand() *cobra.Command {
	o := &notifyOptions{app: a}
	cmd := &cobra.Command{
		Use:     "notify TEXT",
		Short:   "Show a line to those who are connected now",
		Example: "  tw notify 'The database restarts at 17:00.'",
		Args:    oneArg("the TEXT, in quotes,"),
		RunE:    a.withServer(o.run),
	}
	cmd.Flags().StringVar(&o.user, "user", "", "only this user or lease, by `name`")
	return cmd
}

func (o *notifyOptions) run(cmd *cobra.Command, server *serverdir.Dir, args []string) error {
	count, err := server.Notify(cmd.Context(), ipc.Notice{User: o.user, Text: args[0]})
	if err != nil {
		return err
	}
	return showLines(o.app, map[string]int{"sessions": count}, "Sent to "+display.Count(count, "session")+".")
}
