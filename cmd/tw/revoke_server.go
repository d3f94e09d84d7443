package main

import (
	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/text/display"
)

func (a *app) revokeServer() *cobra.Command {
	var yes bool
	cmd := &cobra.Command{
		Use:     "server NAME",
		Short:   "On the relay: remove a server, with its users' UUIDs and connections",
		Example: "  tw revoke server office",
		Args:    oneArg("the server's NAME"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if t, err := terminal(); err == nil && !yes {
				if err := t.Confirm(cmd.Context(), "Revoke server "+display.Clip(args[0], 64)+"?", "Its users' connections through this relay close now."); err != nil {
					return err
				}
			}
			if err := relaydir.In(a.dir).RevokeServer(cmd.Context(), args[0]); err != nil {
				return err
			}
			if err := a.reloadRelay(cmd.Context()); err != nil {
				return err
			}
			return a.showRevoked(args[0], "Revoked server "+args[0]+". Neither it nor its users can use this relay.")
		},
	}
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask, as it does on a terminal")
	return cmd
}
