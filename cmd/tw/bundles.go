package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tw-tunnel/tw/client"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/clientdir"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// clientFlags declares what every command that logs in as a user takes.
func (a *app) clientFlags(flags *pflag.FlagSet) {
	flags.StringVarP(&a.identity, "identity", "i", "", "the private key `file`, for a bundle that has no key (default: ssh-agent)")
	settingFlags(flags, "carrier", "proxy", "ca", "resume_for")
}

func (a *app) clientConfig() client.Config {
	return client.Config{Dir: a.dir, Settings: a.flags, Identity: a.identity, Passphrase: askPassphrase, Log: a.log}
}

func (a *app) newClient(item clientdir.Item, adjust func(*client.Config)) (_ *client.Client, err error) {
	cfg := a.clientConfig()
	if cfg.Bundle, err = item.Marshal(); err != nil {
		return nil, err
	}
	adjust(&cfg)
	return client.New(cfg)
}

// findBundle returns the bundle that arg stands for: a file, stdin, an invite, which it uses, or one that is
// remembered. An empty arg is the only one that is remembered.
func (a *app) findBundle(ctx context.Context, arg string) (item clientdir.Item, err error) {
	text := []byte(arg)
	if isInput(arg) {
		if text, err = readInput(arg, bundle.MaxSize); err != nil {
			return item, err
		}
	} else if !codes.IsInvite(arg) && !codes.IsJoin(arg) {
		return clientdir.Bundles(a.dir).Pick(arg)
	}
	item.Path = arg
	switch item.Bundle, err = bundle.Parse(text); {
	case err == nil:
		item.Name = item.User
	case codes.IsJoin(string(text)):
		err = hint.Misuse(hint.New("that is a join code, which is for a server", "on the protected host, run: tw serve --join CODE"))
	case codes.IsInvite(string(text)):
		return a.enrol(ctx, string(text))
	default:
		err = fmt.Errorf("%s: %w", arg, err)
	}
	return item, err
}

func (a *app) enrol(ctx context.Context, invite string) (clientdir.Item, error) {
	path, err := client.Enrol(ctx, a.clientConfig(), invite)
	if err != nil {
		return clientdir.Item{}, err
	}
	item, err := clientdir.Bundles(a.dir).Pick(strings.TrimSuffix(filepath.Base(path), ".tw"))
	if err == nil {
		fmt.Fprintf(os.Stderr, "This machine is enrolled, in %s.\nNext time, type: tw connect %s\n\n", path, item.Name)
	}
	return item, err
}

type bundleRow struct {
	Name      string           `json:"name"`
	User      string           `json:"user"`
	Server    string           `json:"server"`
	Relay     string           `json:"relay"`
	Ports     []target.Mapping `json:"ports"`
	File      string           `json:"file"`
	Connected bool             `json:"connected"`
}

func (a *app) listBundles() *cobra.Command {
	return &cobra.Command{
		Use:     "bundles",
		Short:   "List the bundles that have been used on this machine",
		Example: "  tw list bundles",
		Args:    noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			running, _ := a.readStatus(cmd.Context()) // what is not ready is not connected
			rows := []bundleRow{}
			for _, b := range clientdir.Bundles(a.dir).List() {
				relays, err := clientdir.Relays(a.dir, b.Bundle)
				if err != nil {
					return err
				}
				relay := relays[0]
				row := bundleRow{b.Name, b.User, relay.Server, relay.Address, append([]target.Mapping{}, target.Assign(b.Ports)...), b.Path, false}
				for _, s := range running.Processes {
					if s.Ready && s.User == b.User && s.HostKey == sshkey.Fingerprint(b.HostKey) {
						row.Relay, row.Connected = s.Address, true
					}
				}
				rows = append(rows, row)
			}
			return showList(a, rows, "No bundle has been used here yet. Use one with: tw connect NAME.tw", []string{"NAME", "SERVER", "RELAY", "PORTS", "STATE"},
				func(r bundleRow) []string {
					return []string{r.Name, r.Server, r.Relay, target.Join(r.Ports), map[bool]string{true: "connected"}[r.Connected]}
				})
		},
	}
}

func (a *app) forgetBundle() *cobra.Command {
	return &cobra.Command{
		Use:     "bundle NAME",
		Short:   "Delete a remembered bundle, with its key, from this machine",
		Example: "  tw forget bundle analyst",
		Args:    oneArg("the bundle's NAME"),
		RunE: func(_ *cobra.Command, args []string) error {
			item, err := clientdir.Bundles(a.dir).Pick(args[0])
			if err == nil {
				err = os.Remove(item.Path)
			}
			if err != nil {
				return err
			}
			return show(a, map[string]string{"name": item.Name}, func(w io.Writer) { fmt.Fprintf(w, "Deleted %s.\n", item.Path) })
		},
	}
}
