package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/client"
	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

func (a *app) stdio() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "stdio [BUNDLE] PORT",
		Short:   "Connect stdin and stdout to one port, as ssh's ProxyCommand",
		Example: "  ssh -o ProxyCommand='tw stdio analyst 22' deploy@office uptime",
		Args:    cobra.RangeArgs(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			args = append([]string{""}, args...)
			name, dest := args[len(args)-2], args[len(args)-1]
			if _, err := target.Parse(dest); err != nil {
				return hint.Misuse(err)
			}
			item, err := a.findBundle(cmd.Context(), name)
			if err != nil {
				return err
			}
			if a.settings.Origins["log_level"] == "" { // its stderr is someone's terminal session
				a.settings.LogLevel = "warn"
				a.log = logging.New(os.Stderr, a.settings)
			}
			c, err := a.newClient(item, func(cfg *client.Config) { cfg.Connected = func(client.Connection) { a.remember(item) } })
			if err != nil {
				return err
			}
			return c.Pipe(cmd.Context(), dest, os.Stdin, os.Stdout)
		},
	}
	a.clientFlags(cmd.Flags())
	return cmd
}
