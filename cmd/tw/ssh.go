package main

import (
	"cmp"
	"errors"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// An exitStatus makes tw exit with another program's status, which has said all there is to say.
type exitStatus int

func (e exitStatus) Error() string { return "exit status " + strconv.Itoa(int(e)) }

func (a *app) ssh() *cobra.Command {
	var port string
	var options []string
	var tty bool
	cmd := &cobra.Command{
		Use:   "ssh [ACCOUNT@]BUNDLE [-- COMMAND]",
		Short: "Run this machine's ssh, end to end with the host's own sshd",
		Long: "Run this machine's ssh, end to end with the host's own sshd. The bundle must grant sshd's port;\n" +
			"it logs in there with a certificate, for an ACCOUNT that is granted, or with the keys that ssh has.\n" +
			"It exits with ssh's status.",
		Example: "  tw ssh deploy@analyst -- uptime",
		Args: func(cmd *cobra.Command, args []string) error {
			if dash := cmd.ArgsLenAtDash(); dash >= 0 {
				args = args[:dash]
			}
			return oneArg("the BUNDLE")(cmd, args)
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			account, name, named := strings.Cut(args[0], "@")
			if !named {
				account, name = "", args[0]
			}
			item, err := a.findBundle(cmd.Context(), name)
			if err != nil {
				return err
			}
			self, err := os.Executable()
			if err != nil {
				return err
			}
			port = cmp.Or(port, sshPort(item.Bundle))
			proxy := []string{self, "stdio", "--dir", a.dir, "--identity", a.identity, "--", item.Path, port}
			for i, word := range proxy {
				proxy[i] = strings.ReplaceAll(shellWord(word), "%", "%%")
			}
			// Servers' names need not differ, so a shared connection that ssh finds by name could be to another host.
			options = append(options, "ControlPath=none", "ProxyCommand="+strings.Join(proxy, " "), "HostKeyAlias="+hostAlias(item.Bundle)+"-"+port)
			var list []string
			for _, option := range options {
				list = append(list, "-o", option)
			}
			if account != "" {
				dir, err := os.MkdirTemp("", "tw-ssh")
				if err != nil {
					return err
				}
				defer os.RemoveAll(dir)
				if key, err := a.certifiedKey(cmd.Context(), item, account, dir); err == nil {
					list = append(list, "-i", key, "-o", `CertificateFile="`+key+`-cert.pub"`) // which goes before an agent's keys
				} else { // ssh's own keys may do, and if the way is shut, its proxy says so
					a.log.Debug("no certificate", "problem", err)
				}
				list = append(list, "-l", account)
			}
			if tty {
				list = append(list, "-t")
			}
			return a.runSSH(cmd, slices.Concat(list, []string{"--", item.Relays[0].Server}, args[1:]))
		},
	}
	cmd.Flags().StringVarP(&port, "port", "p", "", "sshd's `port` on the host (default: 22, or the bundle's only port)")
	cmd.Flags().StringArrayVarP(&options, "option", "o", nil, "an `option` for ssh, such as IdentityFile=KEY")
	cmd.Flags().BoolVarP(&tty, "tty", "t", false, "give the command a terminal")
	a.clientFlags(cmd.Flags())
	return cmd
}

func sshPort(b *bundle.Bundle) string {
	if len(b.Ports) == 1 {
		return b.Ports[0].Short()
	}
	if i := slices.IndexFunc(b.Ports, func(m target.Mapping) bool { return m.Port == 22 }); i >= 0 {
		return b.Ports[i].Short()
	}
	return "22"
}

// hostAlias is the name under which ssh remembers the host's sshd. Servers' names need not differ, but their keys do.
func hostAlias(b *bundle.Bundle) string { return "tw-" + cred.HashSecret(sshkey.Text(b.HostKey))[:12] }

// runSSH passes the settings on in the environment, since a proxy's password must not stand on a command line.
func (a *app) runSSH(cmd *cobra.Command, args []string) error {
	ssh := exec.CommandContext(cmd.Context(), "ssh", args...)
	ssh.Stdin, ssh.Stdout, ssh.Stderr, ssh.Env = os.Stdin, os.Stdout, os.Stderr, os.Environ()
	ssh.Cancel, ssh.WaitDelay = func() error { return ssh.Process.Signal(syscall.SIGTERM) }, time.Second
	for key, value := range a.flags {
		ssh.Env = append(ssh.Env, config.Variable(key)+"="+value)
	}
	err := ssh.Run()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exitStatus(exit.ExitCode() & 0xff)
	}
	return hint.Wrap(err, "install OpenSSH's client")
}
