package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/text/names"
)

func (a *app) createServer() *cobra.Command {
	return &cobra.Command{
		Use:     "server NAME",
		Short:   "On the relay: print a join code for a server",
		Long:    "On the relay: print a join code for a server. It works once, and lapses after a day.",
		Example: "  tw create server office",
		Args:    oneArg("the server's NAME"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := names.CheckServer(args[0]); err != nil {
				return hint.Misuse(err)
			}
			code, err := relaydir.In(a.dir).CreateServer(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			if err := a.reloadRelay(cmd.Context()); err != nil {
				return err
			}
			return a.showCode(code)
		},
	}
}

// reloadRelay has the relay, if it is running, act on a change to its folder.
func (a *app) reloadRelay(ctx context.Context) error {
	if _, err := ipc.Reload.Call(ctx, a.dir, ipc.Relay, ipc.None{}); err != nil && !errors.Is(err, ipc.ErrNotRunning) {
		return fmt.Errorf("the change is saved, but the relay has not confirmed it: %w", err)
	}
	return nil
}

// showCode prints the code alone for a script, and the whole command for a person.
func (a *app) showCode(code codes.Join) error {
	result := struct {
		Code   string    `json:"code"`
		Server string    `json:"server"`
		Lapses time.Time `json:"lapses"`
	}{code.String(), code.Server, time.Now().Add(relaydir.CodeLifetime).UTC().Truncate(time.Second)}
	return show(a, result, func(w io.Writer) {
		if !isTerminal(os.Stdout) {
			fmt.Fprintln(os.Stderr, "On the protected host, within a day, run: tw serve --join CODE")
			fmt.Fprintln(w, result.Code)
			return
		}
		fmt.Fprintf(w, "To join a protected host as %q, run this there. It works once, within a day:\n\n", code.Server)
		fmt.Fprintf(w, "  tw serve --join %s\n\n", result.Code)
		fmt.Fprint(w, "A server that is running already takes the code with: tw join relay CODE\n\n")
	})
}
