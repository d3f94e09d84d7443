package main

import (
	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/deploy/backup"
)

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
	recipients, err := o.recipients()
	if err != nil {
		return err
	}
	if err := backup.WriteFile(cmd.Context(), o.dir, path, recipients); err != nil {
		return err
	}
	lines := []string{"Wrote " + path + " from " + o.dir + "."}
	if len(recipients) == 0 {
		lines = append(lines, "It holds private keys, and is not encrypted: see --recipient and --passphrase.")
	}
	return showLines(o.app, map[string]string{"backup": path, "dir": o.dir}, lines...)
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
