package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/deploy/service"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// enterFolder settles a.dir. If that is a service's folder, the process takes on the service's account for good.
func (a *app) enterFolder(cmd *cobra.Command) error {
	if cmd.Flags().Changed("dir") && a.dir == "" {
		return hint.Misuse(hint.New("--dir is empty", "name a folder, or leave the flag out"))
	}
	if !needsFolder(cmd) {
		a.dir = ""
		return nil
	}
	a.dir = cmp.Or(a.dir, os.Getenv("TW_DIR"), service.Folder(defaultServices(cmd)...))
	if a.dir == "" {
		base, err := os.UserConfigDir()
		if err != nil {
			return hint.Wrap(err, "name a state folder with --dir")
		}
		a.dir = filepath.Join(base, "tw")
		if err := a.checkForgottenSudo(cmd); err != nil {
			return err
		}
	}
	_, err := service.Enter(a.dir)
	return err
}

// checkForgottenSudo keeps a command from acting on the account's own folder in the belief that it is a service's, which
// only root can enter. Where something of the account's own runs, that may be meant, and so it only warns.
func (a *app) checkForgottenSudo(cmd *cobra.Command) error {
	roles := defaultServices(cmd)
	role, dir := service.Inaccessible(roles...)
	if dir == "" {
		return nil
	}
	problem := fmt.Errorf("the service %s is installed, and this account cannot enter its folder %s", role.Name(), dir)
	next := "run this with sudo; or, for your own folder, add: --dir " + display.ShellWord(a.dir)

	own := ipc.Server
	if role == service.Relay {
		own = ipc.Relay
	}
	_, err := ipc.GetStatus.Call(cmd.Context(), a.dir, own, ipc.None{})
	runsOwn := err == nil
	backsUpServer := cmd.Name() == "backup" && serverdir.Exists(a.dir)
	mayBeForClient := slices.Contains(roles, service.Connect) && !backsUpServer
	if !runsOwn && !mayBeForClient {
		return hint.Wrap(problem, next)
	}
	a.printProblem("warning", hint.Wrap(fmt.Errorf("going on in %s: %w", a.dir, problem), next))
	return nil
}

// defaultServices returns the installed services whose folder cmd works on unless it is given one, the likeliest first.
func defaultServices(cmd *cobra.Command) []service.Role {
	all := []service.Role{service.Serve, service.Relay, service.Connect}
	switch cmd.CommandPath() {
	case "tw relay", "tw serve", "tw restore":
		return nil // Only the service itself runs in its folder.
	case "tw create server", "tw list servers", "tw revoke server":
		return []service.Role{service.Relay, service.Serve}
	case "tw status", "tw backup":
		return all
	case "tw doctor":
		if cmd.Flags().NArg() > 0 {
			return nil
		}
		return all
	case "tw connect", "tw login", "tw ssh", "tw stdio", "tw console",
		"tw list bundles", "tw forget bundle", "tw export ssh-config", "tw export xray-config":
		return nil // A user's commands go by the user's own folder.
	default:
		return []service.Role{service.Serve}
	}
}

// dirFlag returns what another command needs in order to use the same folder, with a blank in front.
func dirFlag(cmd *cobra.Command) string {
	flag := cmd.Flag("dir")
	if !flag.Changed {
		return ""
	}
	return " --dir " + display.ShellWord(flag.Value.String())
}
