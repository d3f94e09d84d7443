package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

type closeSessionOptions struct {
	*app
	user string
}

func (a *app) closeSessionCommand() *cobra.Command {
	o := &closeSessionOptions{app: a}
	cmd := &cobra.Command{
		Use:   "session ID|--user NAME",
		Short: "Close one session, or all of a user's",
		Long: "Close one session, or all of a user's, with their connections. No right changes, so the user\n" +
			"may connect again. To keep them out, use: tw suspend user",
		Example: "  tw close session --user analyst",
		Args:    o.checkArgs,
		RunE:    a.withServer(o.run),
	}
	cmd.Flags().StringVar(&o.user, "user", "", "every session of this user or lease, by `name`")
	return cmd
}

func (o *closeSessionOptions) checkArgs(cmd *cobra.Command, args []string) error {
	if !cmd.Flags().Changed("user") {
		return oneArg("the session's ID, or --user NAME,")(cmd, args)
	}
	if o.user == "" {
		return errors.New("--user is empty")
	}
	if len(args) > 0 {
		return errors.New("give a session's ID or --user, but not both")
	}
	return nil
}

func (o *closeSessionOptions) run(cmd *cobra.Command, server *serverdir.Dir, args []string) error {
	user, count, err := o.disconnect(cmd.Context(), server, args)
	if errors.Is(err, ipc.ErrNotRunning) {
		return hint.Wrap(err, "check the server with: tw status"+dirFlag(cmd))
	}
	if errors.Is(err, serverdir.ErrNoSession) {
		return hint.Wrap(err, "take an ID from: tw list sessions"+dirFlag(cmd)+"; a user's name goes after --user")
	}
	if err != nil {
		return err
	}

	result := struct {
		User     string `json:"user"`
		Sessions int    `json:"sessions"`
	}{User: user, Sessions: count}
	name := display.Printable(user)
	if count == 0 {
		return showLines(o.app, result, "No session of "+name+" is open.")
	}
	return showLines(o.app, result,
		fmt.Sprintf("Closed %s of %s, who may connect again.", display.Count(count, "session"), name))
}

// disconnect closes the sessions that the command line names, and returns whose they were, and how many.
func (o *closeSessionOptions) disconnect(ctx context.Context, server *serverdir.Dir, args []string) (string, int, error) {
	if o.user != "" {
		count, err := server.DisconnectUser(ctx, o.user)
		return o.user, count, err
	}
	user, err := server.Disconnect(ctx, args[0])
	return user, 1, err
}
