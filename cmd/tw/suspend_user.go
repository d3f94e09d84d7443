package main

import (
	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
)

func (a *app) suspendUser() *cobra.Command {
	return &cobra.Command{
		Use:     "user NAME",
		Short:   "Take a user out of both layers, until tw resume user",
		Example: "  tw suspend user analyst",
		Args:    oneArg("the user's NAME"),
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, args []string) error {
			out, err := acc.Access.Suspend(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			return a.showOutcome("Suspended user "+out.User.Name+". Undo it with: tw resume user "+out.User.Name+dirFlag(cmd), out)
		}),
	}
}

func (a *app) resumeUser() *cobra.Command {
	return &cobra.Command{
		Use:     "user NAME",
		Short:   "Put a user back into both layers, with the same bundle",
		Example: "  tw resume user analyst",
		Args:    oneArg("the user's NAME"),
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, args []string) error {
			out, err := acc.Access.Resume(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			headline := "Resumed user " + out.User.Name + ": " + out.User.Summary() + "."
			if out.User.State != access.StateActive && out.User.State != access.StateInvited {
				headline += "\nThey still cannot log in: their state is " + string(out.User.State) + "."
			}
			return a.showOutcome(headline, out)
		}),
	}
}
