package main

import (
	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/registry"
)

func (a *app) revokeServer() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "server NAME",
		Short:   "On the relay: remove a server, with its users' UUIDs and connections",
		Example: "  tw revoke server office",
		Args:    oneArg("the server's NAME"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := registry.In(a.dir).RevokeServer(cmd.Context(), args[0]); err != nil {
				return err
			}
			if err := a.reloadRelay(cmd.Context()); err != nil {
				return err
			}
			return a.showRevoked(args[0], "Revoked server "+args[0]+". Neither it nor its users can use this relay.")
		},
	}
	cmd.Flags().BoolP("yes", "y", false, "has no effect: this command asks nothing")
	return cmd
}
