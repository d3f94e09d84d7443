package main

import (
	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
)

func (a *app) suspendUserCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "user NAME",
		Short:   "Take a user out of both layers, until tw resume user",
		Example: "  tw suspend user analyst",
		Args:    oneArg("the user's NAME"),
		RunE:    a.withServer(a.suspendUser),
	}
}

func (a *app) suspendUser(cmd *cobra.Command, server *serverdir.Dir, args []string) error {
	outcome, err := server.Access.Suspend(cmd.Context(), args[0])
	if err != nil {
		return err
	}
	name := outcome.User.Name
	return a.showOutcome("Suspended user "+name+". Undo it with: tw resume user "+name+dirFlag(cmd), outcome)
}

func (a *app) resumeUserCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "user NAME",
		Short:   "Put a user back into both layers, with the same bundle",
		Example: "  tw resume user analyst",
		Args:    oneArg("the user's NAME"),
		RunE:    a.withServer(a.resumeUser),
	}
}

func (a *app) resumeUser(cmd *cobra.Command, server *serverdir.Dir, args []string) error {
	outcome, err := server.Access.Resume(cmd.Context(), args[0])
	if err != nil {
		return err
	}
	u := outcome.User
	headline := "Resumed user " + u.Name + ": " + u.Summary() + "."
	if u.State != access.StateActive && u.State != access.StateInvited {
		headline += "\nThey still cannot log in: their state is " + string(u.State) + "."
	}
	return a.showOutcome(headline, outcome)
}
