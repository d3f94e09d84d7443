package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/deploy/service"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

func roleNames() []string {
	var list []string
	for _, role := range service.Roles {
		list = append(list, string(role))
	}
	return list
}

// planService returns the plan of the service that the first argument names.
func planService(cmd *cobra.Command, args []string, system, binary string) (service.Plan, error) {
	role := service.Role(optionalArg(args))
	if !slices.Contains(service.Roles, role) {
		return service.Plan{}, hint.Misuse(hint.New("which service?", addOneOf(roleNames())))
	}
	makePlan, ok := service.Systems[system]
	if !ok {
		systems := slices.Sorted(maps.Keys(service.Systems))
		return service.Plan{}, hint.Misuse(hint.New("there is no such system", "name one of: "+strings.Join(systems, ", ")))
	}
	if cmd.Flag("dir").Changed {
		return service.Plan{}, hint.Misuse(hint.New("a service has a folder of its own",
			"leave out --dir; move a folder there with tw backup and tw restore"))
	}
	return makePlan(role, binary), nil
}

func (a *app) showService(verb string, role service.Role, plan service.Plan) error {
	result := map[string]string{"service": role.Name(), "dir": plan.Dir}
	return showLines(a, result, fmt.Sprintf("%s %s. Its state is in %s.", verb, role.Name(), plan.Dir))
}

// A serviceAction is a command that does one thing to an installed service.
type serviceAction struct {
	*app
	done string // done is the verb that reports it.
	do   func(context.Context, service.Plan) error
}

func (a *app) startServiceCommand() *cobra.Command {
	start := func(ctx context.Context, p service.Plan) error { return service.Run(ctx, p.Start) }
	action := &serviceAction{app: a, done: "Started", do: start}
	return action.command("start", "Start a service")
}

func (a *app) stopServiceCommand() *cobra.Command {
	stop := func(ctx context.Context, p service.Plan) error { return service.Run(ctx, p.Stop) }
	action := &serviceAction{app: a, done: "Stopped", do: stop}
	return action.command("stop", "Stop a service, until the next boot")
}

func (a *app) uninstallServiceCommand() *cobra.Command {
	remove := func(ctx context.Context, p service.Plan) error { return p.Remove(ctx) }
	action := &serviceAction{app: a, done: "Uninstalled", do: remove}
	return action.command("uninstall", "Stop and remove a service, and keep its state folder")
}

func (s *serviceAction) command(name, short string) *cobra.Command {
	return &cobra.Command{
		Use:       name + " relay|serve|connect",
		Short:     short,
		Example:   "  sudo tw service " + name + " relay",
		ValidArgs: roleNames(),
		Args:      cobra.MaximumNArgs(1),
		RunE:      s.run,
	}
}

func (s *serviceAction) run(cmd *cobra.Command, args []string) error {
	plan, err := planService(cmd, args, service.Native(), "")
	if err != nil {
		return err
	}
	if err := s.do(cmd.Context(), plan); err != nil {
		return err
	}
	return s.showService(s.done, service.Role(args[0]), plan)
}

type installServiceOptions struct {
	*app
	join      string
	onlyPrint bool
	system    string
	binary    string
}

func (a *app) installServiceCommand() *cobra.Command {
	o := &installServiceOptions{app: a}
	cmd := &cobra.Command{
		Use:   "install relay|serve|connect [BUNDLE|INVITE]",
		Short: "Install a service, or bring it up to date, and start it",
		Long: "Install a service, or bring it up to date, and start it.\n" +
			"The settings that are given go into its tw.toml, and a code or a bundle into its folder.",
		Example:   "  sudo tw service install relay --address relay.example.com",
		ValidArgs: roleNames(),
		Args:      cobra.MaximumNArgs(2),
		RunE:      o.run,
	}
	flags := cmd.Flags()
	flags.StringVar(&o.join, "join", "", "for serve: a relay's join `code`, a file that holds one, or - for stdin")
	flags.BoolVar(&o.onlyPrint, "print", false, "print the unit, and change nothing")
	flags.StringVar(&o.system, "system", service.Native(), "for --print: systemd, launchd or windows")
	flags.StringVar(&o.binary, "binary", "", "the `file` to install (default: this one)")
	addSettingFlags(flags, "listen", "address", "acme", "console", "proxy")
	return cmd
}

func (o *installServiceOptions) run(cmd *cobra.Command, args []string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	o.binary = cmp.Or(o.binary, self)
	plan, err := planService(cmd, args, o.system, o.binary)
	if err != nil {
		return err
	}
	if err := plan.Check(); err != nil {
		return err
	}
	if o.onlyPrint {
		return o.printText(plan.Text())
	}
	return o.install(cmd.Context(), service.Role(args[0]), plan, args[1:])
}

// install is given the arguments after the role, which are a bundle or nothing.
func (o *installServiceOptions) install(ctx context.Context, role service.Role, plan service.Plan, args []string) error {
	misplacedCode := o.join != "" && role != service.Serve
	misplacedBundle := len(args) > 0 && role != service.Connect
	if o.system != service.Native() || misplacedCode || misplacedBundle {
		return hint.Misuse(errors.New("--system is for --print, --join for serve, and a bundle for connect"))
	}
	o.dir = plan.Dir // An invite is enrolled into the service's folder.

	installation := service.Installation{Role: role, Plan: plan, Binary: o.binary, Settings: o.flags}
	if o.join != "" {
		installation.JoinCode = func() (string, error) { return readJoinCode(o.join) }
	}
	if len(args) > 0 {
		installation.Bundle = func() (*bundle.Bundle, error) {
			item, err := o.findBundle(ctx, args[0])
			return item.Bundle, err
		}
	}
	if err := installation.Install(ctx); err != nil {
		return err
	}
	return o.showService("Installed and started", role, plan)
}
