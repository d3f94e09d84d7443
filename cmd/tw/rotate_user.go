package main

import (
	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/access"
)

func (a *app) rotateUser() *cobra.Command {
	var out handover
	cmd := &cobra.Command{
		Use:     "user NAME",
		Short:   "Give a user a new key and UUID, in a new bundle",
		Long:    "Give a user a new key and UUID, in a new bundle. Every earlier bundle stops working at once.",
		Example: "  tw rotate user analyst",
		Args:    oneArg("the user's NAME"),
		RunE: a.withAccess(func(cmd *cobra.Command, acc *access.Access, args []string) error {
			outcome, err := acc.Rotate(cmd.Context(), args[0], out.deliver)
			if err != nil {
				return err
			}
			return a.showHandover("Rotated", outcome, out)
		}),
	}
	out.flag(cmd.Flags())
	return cmd
}
