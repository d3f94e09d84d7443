package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/deploy/service"
	"github.com/tw-tunnel/tw/internal/state/clientdir"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

func (a *app) service() *cobra.Command {
	return verb("service", "Run a relay, a server or a client as a system service", a.installService(),
		a.controlService("start", "Start a service", "Started", func(ctx context.Context, p service.Plan) error { return service.Run(ctx, p.Start) }),
		a.controlService("stop", "Stop a service, until the next boot", "Stopped", func(ctx context.Context, p service.Plan) error { return service.Run(ctx, p.Stop) }),
		a.controlService("uninstall", "Stop and remove a service, and keep its state folder", "Uninstalled", func(ctx context.Context, p service.Plan) error { return p.Remove(ctx) }))
}

var roles = []string{string(service.Relay), string(service.Serve), string(service.Connect)}

func planFor(cmd *cobra.Command, system, binary string, args []string) (service.Plan, error) {
	switch {
	case len(args) == 0 || !slices.Contains(roles, args[0]):
		return service.Plan{}, hint.Misuse(hint.New("which service?", "add one of: "+strings.Join(roles, ", ")))
	case service.Systems[system] == nil:
		return service.Plan{}, hint.Misuse(hint.New("there is no such system", "name one of: "+strings.Join(slices.Sorted(maps.Keys(service.Systems)), ", ")))
	case cmd.Flag("dir").Changed:
		return service.Plan{}, hint.Misuse(hint.New("a service has a folder of its own", "leave out --dir; move a folder there with tw backup and tw restore"))
	}
	return service.Systems[system](service.Role(args[0]), binary), nil
}

func (a *app) controlService(name, short, done string, do func(context.Context, service.Plan) error) *cobra.Command {
	return &cobra.Command{
		Use: name + " relay|serve|connect", Short: short, Example: "  sudo tw service " + name + " relay", ValidArgs: roles, Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			plan, err := planFor(cmd, service.Native(), "", args)
			if err == nil {
				err = do(cmd.Context(), plan)
			}
			if err != nil {
				return err
			}
			return a.showService(done, args[0], plan)
		},
	}
}

func (a *app) showService(done, role string, plan service.Plan) error {
	name := service.Role(role).Name()
	return show(a, map[string]string{"service": name, "dir": plan.Dir}, func(w io.Writer) { fmt.Fprintf(w, "%s %s. Its state is in %s.\n", done, name, plan.Dir) })
}

func (a *app) installService() *cobra.Command {
	var join, system, binary string
	var onlyPrint bool
	cmd := &cobra.Command{
		Use:   "install relay|serve|connect [BUNDLE|INVITE]",
		Short: "Install a service, or bring it up to date, and start it",
		Long: "Install a service, or bring it up to date, and start it.\n" +
			"The settings that are given go into its tw.toml, and a code or a bundle into its folder.",
		Example:   "  sudo tw service install relay --address relay.example.com",
		ValidArgs: roles,
		Args:      cobra.MaximumNArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			self, err := os.Executable()
			if err != nil {
				return err
			}
			binary = cmp.Or(binary, self)
			plan, err := planFor(cmd, system, binary, args)
			switch {
			case err != nil:
				return err
			case onlyPrint:
				return printPlan(plan)
			case system != service.Native() || join != "" && args[0] != "serve" || len(args) > 1 && args[0] != "connect":
				return hint.Misuse(errors.New("--system is for --print, --join for serve, and a bundle for connect"))
			}
			if err := safefile.MakeDir(plan.Dir); err != nil {
				return hint.Wrap(err, "run it as root")
			}
			a.dir = plan.Dir
			for _, step := range []func() error{
				func() error { return service.Run(cmd.Context(), plan.Prepare) },
				func() error { return a.stock(cmd, join, args) },
				func() error { return plan.InstallFiles(binary) },
				func() error { return service.Run(cmd.Context(), plan.Install) },
			} {
				if err := step(); err != nil {
					return err
				}
			}
			return a.showService("Installed and started", args[0], plan)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&join, "join", "", "for serve: a relay's join `code`, a file that holds one, or - for stdin")
	flags.BoolVar(&onlyPrint, "print", false, "print the unit, and change nothing")
	flags.StringVar(&system, "system", service.Native(), "for --print: systemd, launchd or windows")
	flags.StringVar(&binary, "binary", "", "the `file` to install (default: this one)")
	settingFlags(flags, "listen", "address", "acme", "console", "proxy")
	return cmd
}

func printPlan(plan service.Plan) error {
	text := plan.Unit
	if text == "" {
		for _, words := range slices.Concat(plan.Prepare, plan.Install) {
			text += strings.TrimPrefix(strings.Join(words, " "), "- ") + "\n"
		}
	}
	_, err := io.WriteString(os.Stdout, text)
	return err
}

// stock puts what a service needs into its folder.
func (a *app) stock(cmd *cobra.Command, join string, args []string) error {
	leave, err := service.Enter(a.dir)
	if err != nil {
		return err
	}
	defer leave()
	if len(a.flags) > 0 {
		if err := config.Save(cmd.Context(), a.dir, a.flags); err != nil {
			return err
		}
	}
	if join != "" {
		code, err := readCode(join)
		if err != nil {
			return err
		}
		return leaveCode(a.dir, code)
	}
	if len(args) > 1 {
		item, err := a.findBundle(cmd.Context(), args[1])
		if err != nil {
			return err
		}
		if _, err := sshkey.Parse(item.PrivateKey); err != nil {
			return hint.New("that bundle's key is in an agent or behind a passphrase, and a service has neither", "use an invite, or a bundle with a plain key")
		}
		_, err = clientdir.Bundles(a.dir).Put(item.Bundle)
		return err
	}
	if args[0] == "connect" && len(clientdir.Bundles(a.dir).List()) == 0 {
		return hint.Misuse(hint.New("the service has nothing to connect", "add a bundle or an invite"))
	}
	return nil
}

// serviceFolder returns that of an installed service, for a command that is about one, or "".
func serviceFolder(cmd *cobra.Command) string {
	words := strings.Fields(cmd.CommandPath())[1:]
	switch last := cmd.Name(); {
	case len(words) == 1 && slices.Contains([]string{"relay", "serve"}, last): // only the service itself runs there
		return ""
	case last == "server" || last == "servers":
		return service.Folder(service.Relay, service.Serve)
	case last == "status" || last == "backup" || last == "doctor" && cmd.Flags().NArg() == 0:
		return service.Folder(service.Serve, service.Relay, service.Connect)
	case cmd.Flags().Lookup("carrier") != nil || strings.HasPrefix(last, "bundle") || last == "ssh-config" || last == "restore":
		return ""
	}
	return service.Folder(service.Serve)
}
