package main

import (
	"context"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/deploy/backup"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

const unencryptedNote = "It holds private keys, and is not encrypted: see --recipient and --passphrase."

// stdoutNames are the FILEs that stand for stdout.
var stdoutNames = []string{"-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"}

type backupOptions struct {
	*app
	keys       []string
	passphrase bool
}

func (a *app) backupCommand() *cobra.Command {
	o := &backupOptions{app: a}
	cmd := &cobra.Command{
		Use:     "backup FILE",
		Short:   "Write the state folder into one new file, also while it is in use",
		Long:    "Write the state folder into one new file, also while it is in use. With - as FILE, it goes to stdout.",
		Example: "  tw backup office.backup",
		Args:    oneArg("the FILE"),
		RunE:    o.run,
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&o.keys, "recipient", nil, "encrypt it for this public `key` of age's")
	flags.BoolVar(&o.passphrase, "passphrase", false,
		"encrypt it with a passphrase, which is asked for or taken from TW_PASSPHRASE")
	cmd.MarkFlagsMutuallyExclusive("recipient", "passphrase")
	return cmd
}

func (o *backupOptions) run(cmd *cobra.Command, args []string) error {
	path := args[0]
	toStdout := slices.Contains(stdoutNames, path)
	if toStdout && isTerminal(os.Stdout) {
		return hint.Misuse(hint.New("a backup is not written to a terminal", "name a file, or pipe it into a program"))
	}
	recipients, err := o.recipients()
	if err != nil {
		return err
	}
	if toStdout {
		return o.writeToStdout(cmd.Context(), recipients)
	}
	if err := backup.WriteFile(cmd.Context(), o.dir, path, recipients); err != nil {
		return err
	}
	lines := []string{"Wrote " + path + " from " + o.dir + "."}
	if len(recipients) == 0 {
		lines = append(lines, unencryptedNote)
	}
	return showLines(o.app, map[string]string{"backup": path, "dir": o.dir}, lines...)
}

func (o *backupOptions) writeToStdout(ctx context.Context, recipients backup.Recipients) error {
	archive, err := backup.Bytes(ctx, o.dir, recipients)
	if err != nil {
		return err
	}
	written := make(chan error, 1)
	go func() { // A write to a full pipe cannot be interrupted.
		_, err := os.Stdout.Write(archive)
		written <- err
	}()
	select {
	case err = <-written:
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	if err != nil {
		return fmt.Errorf("write the backup: %w", err)
	}
	writeLines(o.stderr, "Wrote a backup of "+o.dir+" to stdout.")
	if len(recipients) == 0 {
		writeLines(o.stderr, unencryptedNote)
	}
	return nil
}

func (o *backupOptions) recipients() (backup.Recipients, error) {
	if len(o.keys) > 0 {
		return backup.ForKeys(o.keys)
	}
	if !o.passphrase {
		return nil, nil
	}
	passphrase, err := askNewPassphrase("the backup")
	if err != nil {
		return nil, err
	}
	return backup.ForPassphrase(passphrase)
}
