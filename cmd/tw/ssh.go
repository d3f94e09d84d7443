package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/client"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/deploy/openssh"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// sshFailure is ssh's exit status for a failure of its own, such as a refused login.
const sshFailure = 255

type sshOptions struct {
	*app
	port    string
	options []string
	tty     bool

	refusal error // This is why the server gave no certificate. It matters only if ssh's own keys fail too.
}

func (a *app) sshCommand() *cobra.Command {
	o := &sshOptions{app: a}
	cmd := &cobra.Command{
		Use:   "ssh [ACCOUNT@]BUNDLE [-- COMMAND]",
		Short: "Run this machine's ssh, end to end with the host's own sshd",
		Long: "Run this machine's ssh, end to end with the host's own sshd. The bundle must grant sshd's port;\n" +
			"it logs in there with a certificate, for an ACCOUNT that is granted, or with the keys that ssh has.\n" +
			"It exits with ssh's status.",
		Example: "  tw ssh deploy@analyst -- uptime",
		Args:    oneBundleBeforeDash,
		RunE:    o.run,
	}
	flags := cmd.Flags()
	flags.StringVarP(&o.port, "port", "p", "", "sshd's `port` on the host (default: 22, or the bundle's only port)")
	flags.StringArrayVarP(&o.options, "option", "o", nil, "an `option` for ssh, such as IdentityFile=KEY")
	flags.BoolVarP(&o.tty, "tty", "t", false, "give the command a terminal")
	a.addClientFlags(flags)
	return cmd
}

func oneBundleBeforeDash(cmd *cobra.Command, args []string) error {
	if dash := cmd.ArgsLenAtDash(); dash >= 0 {
		args = args[:dash]
	}
	return oneArg("the BUNDLE")(cmd, args)
}

func (o *sshOptions) run(cmd *cobra.Command, args []string) error {
	account, name := splitAccount(args[0])
	item, err := o.findBundle(cmd.Context(), name)
	if err != nil {
		return err
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	session := openssh.Session{
		Bundle:   item.Bundle,
		Port:     o.port,
		Account:  account,
		Options:  o.options,
		TTY:      o.tty,
		Command:  args[1:],
		Proxy:    []string{self, "stdio", "--dir", o.dir, "--identity", o.identity, "--", item.Path},
		Settings: o.flags,
		Certify:  o.certify,
		Log:      o.log,
	}
	status, err := session.Run(cmd.Context())
	if err != nil {
		return err
	}
	if status == sshFailure && o.refusal != nil {
		o.printProblem("warning", hint.Wrap(fmt.Errorf("there was no certificate for %s: %w", account, o.refusal),
			"ask the server's operator for that account, or name another"))
	}
	if status != 0 {
		return exitStatus(status)
	}
	return nil
}

// splitAccount splits [ACCOUNT@]BUNDLE.
func splitAccount(arg string) (account, name string) {
	account, name, found := strings.Cut(arg, "@")
	if !found {
		return "", arg
	}
	return account, name
}

func (o *sshOptions) certify(ctx context.Context, b *bundle.Bundle, account string, key ssh.PublicKey) ([]byte, error) {
	c, err := newClient(b, o.clientConfig())
	if err != nil {
		return nil, err
	}
	certificate, err := c.Certify(ctx, account, key)
	proxyReports := errors.Is(err, client.ErrOffline) || errors.Is(err, client.ErrRevoked) || hint.Of(err) != ""
	if !proxyReports {
		o.refusal = err
	}
	return certificate, err
}
