package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/client"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/state/clientdir"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/dates"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

func (a *app) connect() *cobra.Command {
	var wishes []string
	var all bool
	cmd := &cobra.Command{
		Use:   "connect [BUNDLE|INVITE]...",
		Short: "Open a bundle's ports on this machine",
		Long: "Open a bundle's ports on this machine's loopback address, and keep them connected.\n" +
			"BUNDLE is a file, - for stdin, or the name of one that was used before; with none, it is the only such one.",
		Example: "  tw connect analyst.tw --port 15432:5432",
		RunE: func(cmd *cobra.Command, args []string) error {
			if _, err := target.Parse(wishes...); err != nil {
				return hint.Misuse(err)
			}
			if all {
				for _, item := range clientdir.Bundles(a.dir).List() {
					args = append(args, item.Path)
				}
			}
			if len(args) == 0 || slices.ContainsFunc(args, codes.IsInvite) { // which a mail program may have broken into words
				args = []string{strings.Join(args, " ")}
			}
			if len(args) > 1 && len(wishes) > 0 {
				return hint.Misuse(hint.New("--port cannot tell which bundle it is for", "connect that bundle with a command of its own"))
			}
			runs := make([]func(context.Context) error, len(args))
			for i, arg := range args {
				var err error
				if runs[i], err = a.prepare(cmd.Context(), arg, wishes); err != nil {
					return err
				}
			}
			return runTogether(cmd.Context(), tendMemory, a.tellSystemd, func(ctx context.Context) error { return a.runEach(ctx, runs) })
		},
	}
	cmd.Flags().StringArrayVar(&wishes, "port", nil, "open a port under another local number, as `LOCAL:REMOTE`")
	cmd.Flags().BoolVar(&all, "all", false, "connect every bundle that has been used here")
	a.clientFlags(cmd.Flags())
	return cmd
}

// prepare does all that may ask a question, and returns what runs the client.
func (a *app) prepare(ctx context.Context, arg string, wishes []string) (func(context.Context) error, error) {
	item, err := a.findBundle(ctx, arg)
	if err != nil {
		return nil, err
	}
	c, err := a.newClient(item, func(cfg *client.Config) {
		cfg.Ports, cfg.Told = wishes, a.showMessage
		again := false
		cfg.Connected = func(c client.Connection) {
			a.remember(item)
			a.showConnection(c, again)
			again = true
		}
	})
	if item.Path != arg {
		arg = item.Name
	}
	return func(ctx context.Context) error { return a.portHint(ctx, c.Run(ctx), arg, wishes) }, err
}

// remember shelves a bundle that has worked. One from stdin is meant to leave no file.
func (a *app) remember(item clientdir.Item) {
	if item.Path == "-" {
		return
	}
	if _, err := clientdir.Bundles(a.dir).Put(item.Bundle); err != nil {
		a.log.Warn("the bundle is not remembered", "problem", err)
	}
}

// runEach runs clients side by side. One that fails leaves the others running.
func (a *app) runEach(ctx context.Context, runs []func(context.Context) error) error {
	failures := make([]error, len(runs))
	var running sync.WaitGroup
	for i, run := range runs {
		running.Go(func() {
			if failures[i] = run(ctx); failures[i] != nil && len(runs) > 1 {
				a.log.Error("a bundle has stopped", append([]any{"number", i + 1}, logging.Problem(failures[i])...)...)
			}
		})
	}
	running.Wait()
	return errors.Join(failures...)
}

// portHint adds the command that avoids a port which could not be opened.
func (a *app) portHint(ctx context.Context, err error, path string, wishes []string) error {
	failed, ok := errors.AsType[*client.PortError](err)
	if !ok {
		return err
	}
	running, _ := a.readStatus(ctx) // ready or not, a client keeps its ports
	for _, s := range running.Processes {
		if slices.ContainsFunc(s.Ports, func(m target.Mapping) bool { return m.Local == failed.Port.Local }) && s.PID != os.Getpid() {
			err = fmt.Errorf("%w, by the tw connect that is running already as %s", err, s.User)
		}
	}
	other := target.Mapping{Local: 10000 + failed.Port.Local%55000, Target: target.Target{Host: failed.Port.Host, Port: failed.Port.Port}}
	line := []string{"tw connect", shellWord(path)}
	earlier, _ := target.Parse(wishes...)
	for _, m := range earlier {
		if m.Target != other.Target {
			line = append(line, "--port", shellWord(m.String()))
		}
	}
	return hint.Wrap(err, "pick another with: "+strings.Join(line, " ")+" --port "+shellWord(other.String()))
}

func (a *app) showConnection(c client.Connection, changed bool) {
	_ = show(a, c, func(w io.Writer) { // the ports work even if nobody reads this
		if changed {
			fmt.Fprintf(w, "\nThe access of %s to %s has changed.\n\n", c.User, c.Server)
		} else {
			fmt.Fprintf(w, "Connected to %s as %s, through %s.\n\n", c.Server, c.User, c.Relay)
		}
		if len(c.Ports) == 0 {
			fmt.Fprintln(w, "No port is granted at present. Any that the operator adds will open by itself.")
			return
		}
		rows := [][]string{{"LOCAL", "AT THE SERVER", "SERVICE"}}
		for _, p := range c.Ports {
			rows = append(rows, []string{target.Loopback + ":" + strconv.Itoa(p.Local), target.Target{Host: p.Host, Port: p.Port}.String(), target.WellKnownName(p.Port)})
		}
		if table(w, rows); !c.Expires.IsZero() {
			fmt.Fprintf(w, "\nAccess ends %s.\n", dates.Format(c.Expires))
		}
	})
}

func (a *app) showMessage(m client.Message) {
	_ = show(a, m, func(w io.Writer) { // as in showConnection
		from := "the server"
		if m.Type == tunnel.EventNotice {
			from = "the operator"
		}
		fmt.Fprintf(w, "\n%s, from %s: %s\n", time.Now().Format("15:04"), from, m.Text)
	})
}
