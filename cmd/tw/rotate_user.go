package main

import (
	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/state/serverdir"
)

func (a *app) rotateUser() *cobra.Command {
	var out handover
	cmd := &cobra.Command{
		Use:     "user NAME",
		Short:   "Give a user a new key and UUID, in a new bundle or invite",
		Long:    "Give a user a new key and UUID, in a new bundle or invite. Every earlier bundle stops working at once.",
		Example: "  tw rotate user analyst",
		Args:    oneArg("the user's NAME"),
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, args []string) error {
			typed, err := out.credential()
			if err != nil {
				return err
			}
			proof, err := typed.Parse()
			if err != nil {
				return err
			}
			outcome, err := acc.Access.Rotate(cmd.Context(), args[0], proof, out.deliver)
			if err != nil {
				return err
			}
			return a.showHandover("Rotated", outcome, &out)
		}),
	}
	out.flags(cmd.Flags())
	return cmd
}
