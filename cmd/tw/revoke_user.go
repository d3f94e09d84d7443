package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/state/serverdir"
)

type revokeUserOptions struct {
	*app
	yes bool
}

func (a *app) revokeUserCommand() *cobra.Command {
	o := &revokeUserOptions{app: a}
	cmd := &cobra.Command{
		Use:   "user NAME",
		Short: "Remove a user from both layers, and close their connections",
		Long: "Remove a user from both layers. It returns once the key is gone, the connections are\n" +
			"closed, and each relay has dropped the UUID or is shown as pending.",
		Example: "  tw revoke user analyst --yes",
		Args:    oneArg("the user's NAME"),
		RunE:    a.withServer(o.run),
	}
	cmd.Flags().BoolVarP(&o.yes, "yes", "y", false, "do not ask")
	return cmd
}

func (o *revokeUserOptions) run(cmd *cobra.Command, server *serverdir.Dir, args []string) error {
	if !o.yes {
		if err := confirmRevokeUser(cmd.Context(), server, args[0]); err != nil {
			return err
		}
	}
	outcome, err := server.Access.Revoke(cmd.Context(), args[0])
	if err != nil {
		return err
	}
	return o.showOutcome("Revoked user "+outcome.User.Name+".", outcome)
}

func confirmRevokeUser(ctx context.Context, server *serverdir.Dir, name string) error {
	u, err := server.Access.User(ctx, name)
	if err != nil {
		return err
	}
	if err := needTerminal("--yes"); err != nil {
		return err
	}
	return terminal().Confirm(ctx, "Revoke user "+u.Name+"?", "Their connections close now, and their bundle never works again.")
}
