package main

import (
	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/access/request"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

func (a *app) editUser() *cobra.Command {
	var set, add, remove []string
	var expires, note string
	var accounts []string
	cmd := &cobra.Command{
		Use:     "user NAME",
		Short:   "Change a user's ports, expiry or note",
		Long:    "Change a user's ports, expiry or note. The bundle stays valid, and a connected client follows at once.",
		Example: "  tw edit user analyst --add-port 8080 --expires 30d",
		Args:    oneArg("the user's NAME"),
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, args []string) (err error) {
			typed := request.Rights{Ports: set, AddPorts: add, RemovePorts: remove}
			if cmd.Flags().Changed("expires") {
				typed.Expires = &expires
			}
			if cmd.Flags().Changed("note") {
				typed.Note = &note
			}
			if cmd.Flags().Changed("account") {
				typed.Accounts = append([]string{}, accounts...)
			}
			edit, err := acc.Parser.Edit(typed)
			if err != nil {
				return err
			}
			if edit.IsEmpty() {
				return hint.Misuse(hint.New("nothing to change", "add --port, --add-port, --remove-port, --account, --expires or --note"))
			}
			out, err := acc.Access.Edit(cmd.Context(), args[0], edit)
			if err != nil {
				return err
			}
			return a.showOutcome("Changed user "+out.User.Name+": "+out.User.Summary()+".", out)
		}),
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&set, "port", nil, "a port to have in place of the present ones, as `[LOCAL:]REMOTE`; may be repeated")
	flags.StringArrayVar(&add, "add-port", nil, "a port to add, as `[LOCAL:]REMOTE`")
	flags.StringArrayVar(&remove, "remove-port", nil, "a `port` to take away, which closes its forwards")
	flags.StringVar(&expires, "expires", "", "`when` access ends: a span such as 8h or 7d, a date, or never")
	flags.StringVar(&note, "note", "", "a line of `text` to remember the user by")
	flags.StringSliceVar(&accounts, "account", nil, "an `account` to have in place of the present ones, or '' for none")
	return cmd
}
