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

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/deploy/install"
	"github.com/tw-tunnel/tw/internal/deploy/service"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

type installServiceOptions struct {
	*app
	join      string
	client    install.Client
	from      string // from is the folder to take over.
	fresh     bool
	yes       bool
	onlyPrint bool
	system    string
	binary    string
}

func (a *app) installServiceCommand() *cobra.Command {
	o := &installServiceOptions{app: a}
	cmd := &cobra.Command{
		Use:   "install [relay|serve|connect] [BUNDLE|INVITE]...",
		Short: "Turn what has run here into a service, or upgrade one",
		Long: "Install a service, and start it. It takes over the set-up that you or root have run here, or the one in --dir,\n" +
			"with its flags. It takes each flag of its role too, and saves those in its tw.toml.\n" +
			"Run again, it upgrades the service to this tw. If the service then does not start, all is put back.",
		Example:   "  sudo tw service install relay --address relay.example.com",
		ValidArgs: roleNames(service.Roles),
		Args:      cobra.ArbitraryArgs,
		RunE:      o.run,
	}
	flags := cmd.Flags()
	flags.StringVar(&o.from, "dir", "", "the state `folder` to take over (default: yours or root's)")
	flags.BoolVar(&o.fresh, "fresh", false, "take nothing over, and start with a new identity")
	flags.BoolVar(&o.yes, "yes", false, "do not ask")
	flags.BoolVar(&o.onlyPrint, "print", false, "print the unit, and change nothing")
	flags.StringVar(&o.system, "system", service.Native(), "for --print: systemd, launchd or windows")
	flags.StringVar(&o.binary, "binary", "", "the `file` to install (default: this one)")
	flags.StringVar(&o.join, "join", "", "for serve: a relay's join `code`, a file that holds one, or - for stdin")
	flags.StringArrayVar(&o.client.Ports, "port", nil, "for connect: open a port under another local number, as `LOCAL:REMOTE`")
	flags.StringVarP(&o.client.Identity, "identity", "i", "", "for connect: the private key `file`, for a bundle that has no key")
	flags.BoolVar(&o.client.All, "all", false, "for connect: take every bundle that has been used here")
	keys := slices.Concat(config.RelayFlags, config.ServeFlags, config.ClientFlags, config.ConnectFlags)
	slices.Sort(keys)
	addSettingFlags(flags, slices.Compact(keys)...)
	return cmd
}

func (o *installServiceOptions) run(cmd *cobra.Command, args []string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	o.binary = cmp.Or(o.binary, self)
	if o.onlyPrint {
		return o.printUnit(optionalArg(args))
	}
	if o.system != service.Native() {
		return hint.Misuse(hint.New("--system is only for --print", "leave it out"))
	}
	if o.fresh && o.from != "" {
		return hint.Misuse(hint.New("--dir names a folder to take over, and --fresh takes none", "leave one of them out"))
	}
	if len(args) > 0 {
		role, err := parseRole(args[0])
		if err != nil {
			return err
		}
		return o.install(cmd.Context(), role, args[1:])
	}
	roles, err := o.guessRoles(cmd.Context())
	if err != nil {
		return err
	}
	for _, role := range roles {
		if err := o.install(cmd.Context(), role, nil); err != nil {
			return err
		}
	}
	return nil
}

func (o *installServiceOptions) printUnit(arg string) error {
	role, err := parseRole(arg)
	if err != nil {
		return err
	}
	makePlan, ok := service.Systems[o.system]
	if !ok {
		systems := slices.Sorted(maps.Keys(service.Systems))
		return hint.Misuse(hint.New("there is no such system", "name one of: "+strings.Join(systems, ", ")))
	}
	plan := makePlan(role, o.binary)
	if err := plan.Check(); err != nil {
		return err
	}
	return o.printText(plan.Text())
}

// checkFlags refuses what the role's own command would not take.
func (o *installServiceOptions) checkFlags(role service.Role, args []string) error {
	c := o.client
	hasClientFlags := len(args) > 0 || len(c.Ports) > 0 || c.Identity != "" || c.All
	if o.join != "" && role != service.Serve || hasClientFlags && role != service.Connect {
		return hint.Misuse(errors.New("--join is for serve; a bundle, --port, --identity and --all are for connect"))
	}
	for _, key := range slices.Sorted(maps.Keys(o.flags)) {
		if !slices.Contains(install.Flags(role), key) {
			return hint.Misuse(hint.Wrap(fmt.Errorf("tw %s has no flag --%s", role, config.Flag(key)),
				cmp.Or(p2pFlagHints[config.Flag(key)], "see: tw "+string(role)+" --help")))
		}
	}
	return nil
}

// install is given the arguments after the role, which are a client's.
func (o *installServiceOptions) install(ctx context.Context, role service.Role, args []string) error {
	if err := o.checkFlags(role, args); err != nil {
		return err
	}
	if err := service.CheckMayManage(); err != nil {
		return err
	}
	plan := service.Systems[o.system](role, o.binary)
	if err := plan.Check(); err != nil {
		return err
	}
	in := &install.Installation{Role: role, Plan: plan, Binary: o.binary, Settings: o.flags, Client: o.client}
	if err := o.readArguments(in, args); err != nil {
		return err
	}
	if err := o.chooseSetup(ctx, in); err != nil {
		return err
	}
	in.Approve = func(newVersion string) error { return o.approve(ctx, in, newVersion) }
	isNew := !role.IsInstalled(ctx)
	if err := in.Run(ctx); err != nil {
		return err
	}
	isReady := o.warnUnlessReady(ctx, role)
	if isNew && isReady {
		in.Notes = append(in.Notes, "", "It starts with this machine. From now on, run its commands with sudo:")
		in.Notes = append(in.Notes, nextSteps[role]...)
	}
	return o.showService("Installed and started", role, in.Notes...)
}

var nextSteps = map[service.Role][]string{
	service.Relay: {
		"  sudo tw service status      also: logs, restart, stop",
		"  sudo tw create server NAME  prints a join code for a server",
	},
	service.Serve: {
		"  sudo tw service status  also: logs, restart, stop",
		"  sudo tw create user     gives someone access",
		"  sudo tw dashboard       prints a link to the dashboard",
	},
	service.Connect: {
		"  sudo tw service status                  shows the ports; also: logs, restart, stop",
		"  sudo tw service install connect BUNDLE  adds another",
	},
}

// readArguments reads the join code, or a client's bundles and invite.
func (o *installServiceOptions) readArguments(in *install.Installation, args []string) error {
	if o.join != "" {
		code, err := readJoinCode(o.join)
		if err != nil {
			return err
		}
		in.JoinCode = code
		_, err = codes.ParseJoin(code)
		return err
	}
	if slices.ContainsFunc(args, codes.IsInvite) { // A mail program may have broken it into words.
		args = []string{strings.Join(args, " ")}
	}
	for _, arg := range args {
		if err := o.readBundleArgument(in, arg); err != nil {
			return err
		}
	}
	return nil
}
