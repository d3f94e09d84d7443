package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/dates"
	"github.com/tw-tunnel/tw/internal/text/display"
)

func (a *app) listUsersCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "users",
		Short:   "List the users, with the keys and UUIDs that were added by hand",
		Example: "  tw list users",
		Args:    noArgs,
		RunE:    a.withServer(a.listUsers),
	}
}

func (a *app) listUsers(cmd *cobra.Command, server *serverdir.Dir, _ []string) error {
	users, err := server.Access.Users(cmd.Context())
	if err != nil {
		return err
	}
	list := listing[access.User]{
		head:  []string{"NAME", "STATE", "PORTS", "EXPIRES"},
		row:   userRow,
		empty: "No users yet. Make one with: tw create user" + dirFlag(cmd),
	}
	if err := list.show(a, users); err != nil {
		return err
	}
	for _, u := range users {
		if u.Reason != "" && !a.json {
			fmt.Fprintf(os.Stderr, "\n%s: %s.\n  Next, %s\n", u.Name, u.Reason, u.Next)
		}
	}
	if status, err := server.Status(cmd.Context()); err == nil && !status.Ready {
		fmt.Fprintf(os.Stderr, "\nThe server is not ready: %s.\n", display.Printable(status.Problem))
	}
	return nil
}

func userRow(u access.User) []string {
	return []string{u.Name, userState(u), u.PortsText(), dates.Format(u.Expires)}
}

func userState(u access.User) string {
	state := string(u.State)
	if u.ByHand {
		state += ", added by hand"
	}
	if len(u.Pending) > 0 {
		state += ", pending at " + strings.Join(u.Pending, " and ")
	}
	return state
}
