package main

import (
	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/state/serverdir"
)

func (a *app) revokeUser() *cobra.Command {
	var yes bool
	cmd := &cobra.Command{
		Use:   "user NAME",
		Short: "Remove a user from both layers, and close their connections",
		Long: "Remove a user from both layers. It returns once the key is gone, the connections are\n" +
			"closed, and each relay has dropped the UUID or is shown as pending.",
		Example: "  tw revoke user analyst --yes",
		Args:    oneArg("the user's NAME"),
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, args []string) error {
			if !yes {
				user, err := acc.Access.User(cmd.Context(), args[0])
				if err != nil {
					return err
				}
				t, err := terminal("--yes")
				if err != nil {
					return err
				}
				if err := t.Confirm(cmd.Context(), "Revoke user "+user.Name+"?", "Their connections close now, and their bundle never works again."); err != nil {
					return err
				}
			}
			out, err := acc.Access.Revoke(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			return a.showOutcome("Revoked user "+out.User.Name+".", out)
		}),
	}
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask")
	return cmd
}
