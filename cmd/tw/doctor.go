package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/deploy/doctor"
	"github.com/tw-tunnel/tw/internal/state/clientdir"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

func (a *app) doctor() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor [BUNDLE]",
		Short: "Find out, stage by stage, why something does not connect",
		Long: "Find out, stage by stage, why something does not connect. With a bundle it checks the way to\n" +
			"each of its ports; without one, whatever the state folder holds. It exits 1 at the first failure.",
		Example: "  tw doctor analyst.tw",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			checks := []doctor.Check{}
			d := &doctor.Doctor{Dir: a.dir, Settings: a.settings, Report: func(c doctor.Check) {
				if checks = append(checks, c); !a.json {
					printCheck(c)
				}
			}}
			err := a.examine(cmd, d, args)
			return errors.Join(err, show(a, checks, func(io.Writer) {}))
		},
	}
	a.clientFlags(cmd.Flags())
	return cmd
}

func (a *app) examine(cmd *cobra.Command, d *doctor.Doctor, bundles []string) error {
	ctx := cmd.Context()
	if len(bundles) > 0 && codes.IsInvite(bundles[0]) {
		return hint.Misuse(hint.New("an invite cannot be checked without using it up", "tw connect uses it, and says what stops it"))
	}
	if len(bundles) > 0 {
		if item, err := clientdir.Bundles(a.dir).Pick(bundles[0]); err == nil {
			bundles[0] = item.Path
		}
		return d.Bundle(ctx, bundles[0], a.identity, askPassphrase)
	}
	state, err := relaydir.In(a.dir).State()
	hasServer := serverdir.Exists(a.dir)
	// The server's own check covers its built-in relay.
	builtIn := hasServer && len(state.Servers) == 1 && state.Servers[0].Name == builtInServer
	hasRelay := !errors.Is(err, fs.ErrNotExist) && !builtIn
	if !hasRelay && !hasServer {
		if item, err := clientdir.Bundles(a.dir).Pick(""); err == nil {
			return a.examine(cmd, d, []string{item.Name})
		}
		return hint.New("no relay or server has run in "+a.dir, "name a bundle, as in tw doctor NAME.tw; or another folder, with --dir")
	}
	if hasRelay {
		if err := d.Relay(ctx); err != nil || !hasServer {
			return err
		}
	}
	return d.Server(ctx)
}

func printCheck(c doctor.Check) {
	fmt.Printf("%-7s  %-6s  %-15s  %s\n", c.Result, c.Role, c.Stage, display.Printable(c.Detail))
	if c.Hint != "" && c.Result == doctor.Warning {
		fmt.Printf("%34s%s\n", "hint: ", display.Printable(c.Hint))
	}
}
