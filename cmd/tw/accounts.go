package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/client"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/clientdir"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
)

func (a *app) exportSSHCA() *cobra.Command {
	const file, line = "/etc/ssh/tw_user_ca.pub", "TrustedUserCAKeys "
	return &cobra.Command{
		Use:     "ssh-ca",
		Short:   "Print the key that this host's sshd must trust, for users' accounts",
		Example: "  tw export ssh-ca | sudo tee " + file,
		Args:    noArgs,
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, _ []string) error {
			ca, err := acc.Accounts.PublicKey(cmd.Context())
			if err != nil {
				return err
			}
			key := sshkey.Text(ca)
			return show(a, map[string]string{"key": key, "sshd_config": line + file}, func(w io.Writer) {
				fmt.Fprintf(w, "# Save this as %s, add this line to sshd_config, and reload sshd:\n#   %s\n"+
					"# From OpenSSH 9.8 on, add this too, or one user's failed logins lock out all:\n#   PerSourcePenaltyExemptList 127.0.0.1,::1\n%s tw-user-ca\n", file, line+file, key)
			})
		}),
	}
}

// certifiedKey writes a new key into dir, with the server's certificate for the account, and returns its path.
func (a *app) certifiedKey(ctx context.Context, item clientdir.Item, account, dir string) (string, error) {
	c, err := a.newClient(item, func(*client.Config) {})
	if err != nil {
		return "", err
	}
	key, private, err := sshkey.New("")
	if err != nil {
		return "", err
	}
	cert, err := c.Certify(ctx, account, key.PublicKey())
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, "key")
	return path, cmp.Or(os.WriteFile(path, private, 0o600), os.WriteFile(path+"-cert.pub", cert, 0o600))
}
