package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/display"
)

func (a *app) notify() *cobra.Command {
	var user string
	cmd := &cobra.Command{
		Use:     "notify TEXT",
		Short:   "Show a line to those who are connected now",
		Example: "  tw notify 'The database restarts at 17:00.'",
		Args:    oneArg("the TEXT, in quotes,"),
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, args []string) error {
			told, err := acc.Notify(cmd.Context(), ipc.Notice{User: user, Text: args[0]})
			if err != nil {
				return err
			}
			return show(a, map[string]int{"sessions": told}, func(w io.Writer) { fmt.Fprintf(w, "Sent to %s.\n", display.Count(told, "session")) })
		}),
	}
	cmd.Flags().StringVar(&user, "user", "", "only this user or lease, by `name`")
	return cmd
}
