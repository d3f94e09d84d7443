package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/text/dates"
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
		RunE: a.withAccess(func(cmd *cobra.Command, acc *access.Access, args []string) (err error) {
			var edit access.Edit
			if set != nil {
				edit.Ports, err = acc.ReadPorts(set...)
			}
			if add != nil && err == nil {
				edit.AddPorts, err = acc.ReadPorts(add...)
			}
			if remove != nil && err == nil {
				edit.RemovePorts, err = acc.Settings().Services.Parse(remove...)
			}
			if cmd.Flags().Changed("expires") && err == nil {
				edit.Expires = new(time.Time)
				*edit.Expires, err = dates.ParseExpiry(expires, time.Now())
			}
			if cmd.Flags().Changed("note") {
				edit.Note = &note
			}
			if cmd.Flags().Changed("account") {
				edit.Accounts = append([]string{}, accounts...)
			}
			if err == nil && edit.Accounts == nil && len(set)+len(add)+len(edit.RemovePorts) == 0 && edit.Expires == nil && edit.Note == nil {
				err = hint.New("nothing to change", "add --port, --add-port, --remove-port, --account, --expires or --note")
			}
			if err != nil {
				return hint.Misuse(err)
			}
			out, err := acc.Edit(cmd.Context(), args[0], edit)
			if err != nil {
				return err
			}
			return a.showOutcome("Changed user "+out.User.Name+": "+out.User.Rights()+".", out)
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
