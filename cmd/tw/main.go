// Command tw gives named people access to named ports on a host that accepts no inbound connection.
// This package holds flags, wiring and printing, a file for each command.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/deploy/service"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

func main() { os.Exit(service.Host(context.Background(), run)) }

func run(ctx context.Context) int {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once

	startMemory()
	a := new(app)
	cmd, err := a.root().ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	}
	// Whatever fails before a command has begun is cobra's complaint about the command line.
	misused := hint.IsMisuse(err) || !a.begun
	next := hint.Of(err)
	if misused && next == "" {
		next = "see: " + cmd.CommandPath() + " --help"
	}
	for line := range strings.Lines(err.Error()) {
		fmt.Fprintln(os.Stderr, "tw: error:", display.Printable(strings.TrimSpace(line)))
	}
	if next != "" {
		fmt.Fprintln(os.Stderr, "tw: hint:", display.Printable(next))
	}
	if misused {
		return 2
	}
	return 1
}

func (a *app) root() *cobra.Command {
	root := verb("tw", "Named people reach named ports on a host that accepts no inbound connection",
		a.relay(), a.serve(), a.connect(), a.login(), a.ssh(), a.stdio(), a.console(),
		verb("create", "Make a user, a server, a token and more", a.createUser(), a.createUsers(), a.createLease(), a.createAuthority(), a.createRelay(), a.createServer(), a.createToken()),
		verb("list", "List users, sessions, events and more", a.listUsers(), a.listLeases(), a.listSessions(), a.listEvents(), a.listRelays(), a.listServers(), a.listTokens(),
			a.listAuthorities(), a.listBundles()),
		verb("show", "Show one user", a.showUser()),
		verb("edit", "Change a user's ports or expiry", a.editUser()),
		verb("extend", "Give a lease more time", a.extendLease()),
		verb("rotate", "Replace a user's bundle", a.rotateUser()),
		verb("suspend", "Block a user for now", a.suspendUser()),
		verb("resume", "Let a suspended user back in", a.resumeUser()),
		verb("revoke", "Remove a user, a server, a token and more for good", a.revokeUser(), a.revokeLease(), a.revokeServer(), a.revokeToken(),
			a.revokeAuthority(), a.revokeKey(), a.revokeCertificate()),
		verb("join", "Join one more relay", a.joinRelay()),
		verb("leave", "Leave a relay", a.leaveRelay()),
		verb("export", "Print what other programs and people need", a.exportSSHConfig(), a.exportXrayConfig(), a.exportSSHCA(), a.exportLoginLink(), a.exportManPages()),
		verb("forget", "Delete a remembered bundle", a.forgetBundle()),
		a.service(), a.backup(), a.restore(), a.notify(), a.dashboard(), a.status(), a.doctor(), a.version(),
	)
	root.Example = `  tw relay --address relay.example.com     on a public host
  tw serve --join CODE                     on the protected host
  tw create user                           there too
  tw connect NAME.tw                       on the user's machine`
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetFlagErrorFunc(unknownFlag)
	a.commonFlags(root)
	a.finishHelp(root)
	return root
}

// verb returns a command that only groups others.
func verb(name, short string, nouns ...*cobra.Command) *cobra.Command {
	cobra.EnableCommandSorting = false
	cmd := &cobra.Command{Use: name, Short: short, Args: cobra.ArbitraryArgs}
	cmd.AddCommand(nouns...)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) > 0:
			return unknownCommand(cmd, args)
		case cmd.HasParent():
			return hint.Misuse(hint.Wrap(fmt.Errorf("%s what?", name), "add one of: "+strings.Join(children(cmd), ", ")))
		}
		return cmd.Help()
	}
	return cmd
}

// oneArg accepts exactly one argument, which errors call what.
func oneArg(what string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		switch {
		case len(args) == 0:
			return errors.New(what + " is missing")
		case len(args) > 1:
			return errors.New("too many arguments: only " + what + " is expected")
		}
		return nil
	}
}

// noArgs does not repeat the argument, which may be a misplaced code.
func noArgs(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		err := errors.New(cmd.CommandPath() + " takes flags, but no arguments")
		if codes.IsJoin(args[0]) {
			return hint.Wrap(err, "a join code goes after: tw serve --join")
		}
		return err
	}
	return nil
}
