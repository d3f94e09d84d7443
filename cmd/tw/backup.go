package main

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"filippo.io/age"
	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/access/restore"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/deploy/backup"
	"github.com/tw-tunnel/tw/internal/deploy/service"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

func (a *app) backup() *cobra.Command {
	var keys []string
	var passphrase bool
	cmd := &cobra.Command{
		Use:     "backup FILE",
		Short:   "Write the state folder into one new file, also while it is in use",
		Example: "  tw backup office.backup",
		Args:    oneArg("the FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			recipients, err := readRecipients(keys, passphrase)
			if err != nil {
				return err
			}
			defer service.AsOperator()()
			f, err := os.OpenFile(args[0], os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
			if err != nil {
				return hint.Wrap(err, "name a new file, in a folder that you can write to")
			}
			if err = cmp.Or(a.writeBackup(cmd, f, recipients), f.Sync(), f.Close()); err != nil {
				os.Remove(args[0])
				return err
			}
			return show(a, map[string]string{"backup": args[0], "dir": a.dir}, func(w io.Writer) {
				if fmt.Fprintf(w, "Wrote %s from %s.\n", args[0], a.dir); recipients == nil {
					fmt.Fprintln(w, "It holds private keys, and is not encrypted: see --recipient and --passphrase.")
				}
			})
		},
	}
	cmd.Flags().StringArrayVar(&keys, "recipient", nil, "encrypt it for this public `key` of age's")
	cmd.Flags().BoolVar(&passphrase, "passphrase", false, "encrypt it with a passphrase, which is asked for or taken from TW_PASSPHRASE")
	cmd.MarkFlagsMutuallyExclusive("recipient", "passphrase")
	return cmd
}

func readRecipients(keys []string, passphrase bool) ([]age.Recipient, error) {
	if len(keys) > 0 {
		recipients, err := age.ParseRecipients(strings.NewReader(strings.Join(keys, "\n")))
		return recipients, hint.Misuse(hint.Wrap(err, "give a key that starts with age1, from age-keygen"))
	} else if !passphrase {
		return nil, nil
	}
	typed, err := newPassphrase("the backup")
	if err != nil {
		return nil, err
	}
	recipient, err := age.NewScryptRecipient(string(typed))
	return []age.Recipient{recipient}, err
}

func (a *app) writeBackup(cmd *cobra.Command, f *os.File, recipients []age.Recipient) error {
	if dir, _ := os.Stat(a.dir); dir != nil {
		if parent, _ := os.Stat(filepath.Dir(f.Name())); os.SameFile(dir, parent) {
			return hint.Misuse(hint.New("the backup would be inside the folder that it is of", "name a file elsewhere"))
		}
	}
	leave, err := service.Enter(a.dir)
	if err != nil {
		return err
	}
	defer leave()
	if recipients == nil {
		return backup.Write(cmd.Context(), a.dir, f)
	}
	sealed, err := age.Encrypt(f, recipients...)
	if err != nil {
		return err
	}
	return cmp.Or(backup.Write(cmd.Context(), a.dir, sealed), sealed.Close())
}

func (a *app) restore() *cobra.Command {
	var keyFile string
	cmd := &cobra.Command{
		Use:     "restore FILE",
		Short:   "Fill an empty state folder from a backup",
		Example: "  tw restore office.backup --dir restored",
		Args:    oneArg("the FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			back := service.AsOperator()
			f, err := os.Open(args[0])
			back()
			if err != nil {
				return err
			}
			defer f.Close()
			plain, err := unseal(bufio.NewReader(f), keyFile)
			if err != nil {
				return err
			}
			report, err := backup.Restore(cmd.Context(), a.dir, plain)
			if err != nil {
				return err
			}
			return show(a, report, func(w io.Writer) { writeRestored(w, cmd, a.dir, report) })
		},
	}
	cmd.Flags().StringVar(&keyFile, "identity", "", "the `file` with the private key of age's, for a backup with --recipient")
	return cmd
}

func unseal(r *bufio.Reader, keyFile string) (io.Reader, error) {
	head, _ := r.Peek(64)
	if !bytes.HasPrefix(head, []byte("age-encryption.org/")) {
		return r, nil
	}
	if bytes.Contains(head, []byte("-> scrypt ")) {
		typed, err := askPassphrase("the backup")
		if err != nil {
			return nil, err
		}
		identity, err := age.NewScryptIdentity(string(typed))
		if err != nil {
			return nil, err
		}
		plain, err := age.Decrypt(r, identity)
		if _, wrong := errors.AsType[*age.NoIdentityMatchError](err); wrong {
			err = hint.New("the passphrase is wrong", "try again")
		}
		return plain, err
	}
	if keyFile == "" {
		return nil, hint.Misuse(hint.New("the backup is encrypted", "add --identity FILE"))
	}
	text, err := readInput(keyFile, sshkey.MaxKeyFile)
	if err != nil {
		return nil, err
	}
	identities, err := age.ParseIdentities(bytes.NewReader(text))
	if err != nil {
		return nil, hint.New(keyFile+" has no private key of age's", "give the file that age-keygen wrote")
	}
	return age.Decrypt(r, identities...)
}

func writeRestored(w io.Writer, cmd *cobra.Command, dir string, report backup.Report) {
	fmt.Fprintf(w, "Restored %s.\n", dir)
	switch {
	case serverdir.Exists(dir):
		writeHeld(w, report.Held)
		fmt.Fprintf(w, "\nStart it with: tw serve%s\n", dirFlag(cmd))
	case len(report.Servers) > 0:
		fmt.Fprintf(w, "\nIts servers are as at the backup: %s. Revoke again any that was revoked since.\n"+
			"Each brings its own users up to date when it links. Unused join codes have ended.\n"+
			"\nStart it with: tw relay%s\n", strings.Join(report.Servers, ", "), dirFlag(cmd))
	}
}

func writeHeld(w io.Writer, held restore.Held) {
	fmt.Fprintf(w, "\nSo that nobody who was revoked since comes back:\n"+
		"- Suspended: %s, each until the joined relays confirm that they still list\n"+
		"  that user, or until: tw resume user NAME\n", display.Count(held.Users, "user"))
	if held.Lines > 0 {
		fmt.Fprintf(w, "- Commented out in authorized_keys, for you to check: %s of authorities\n  and keys added by hand.\n", display.Count(held.Lines, "line"))
	}
	if held.Tokens > 0 {
		fmt.Fprintf(w, "- Revoked: %s.\n", display.Count(held.Tokens, "API token"))
	}
	fmt.Fprint(w, "- Leases and invites have ended.\n\n"+
		"No relay knows of these, so repeat any since the backup: a change of ports or\n"+
		"expiry, a key line deleted by hand, and a revoked certificate or certified key.\n")
}
