package main

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/deploy/export"
	"github.com/tw-tunnel/tw/internal/state/clientdir"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// exporting completes a command that writes, from a bundle, the configuration of a stock program.
func (a *app) exporting(cmd *cobra.Command, run func(item clientdir.Item, listen netip.AddrPort) error) *cobra.Command {
	via := cmd.Flags().String("via", "127.0.0.1:2222", "the local `address` at which Xray listens and OpenSSH connects")
	cmd.Args = cobra.MaximumNArgs(1)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		listen, err := netip.ParseAddrPort(*via)
		if err != nil {
			return hint.Misuse(hint.New("--via is not an address and a port", "write one such as 127.0.0.1:2222"))
		}
		item, err := a.findBundle(cmd.Context(), append(args, "")[0])
		if err != nil {
			return err
		}
		return run(item, listen)
	}
	return cmd
}

func (a *app) exportXrayConfig() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "xray-config [BUNDLE]",
		Short:   "Print what stock Xray needs to reach the server's SSH; it holds the UUID",
		Example: "  tw export xray-config analyst.tw",
	}
	trusted := cmd.Flags().Bool("no-pin", false, "for a relay that has a trusted certificate, which changes")
	settingFlags(cmd.Flags(), "carrier")
	return a.exporting(cmd, func(item clientdir.Item, listen netip.AddrPort) error {
		public := slices.IndexFunc(item.Relays, func(r relayaddr.Route) bool { return !relayaddr.LocalOnly([]relayaddr.Route{r}) })
		_, err := io.WriteString(os.Stdout, export.Xray(item.Bundle, item.Relays[max(public, 0)], a.settings.Carrier, listen, !*trusted))
		return err
	})
}

func (a *app) exportSSHConfig() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "ssh-config [BUNDLE]",
		Short:   "Print what stock OpenSSH needs on top of Xray, and write the files that it names",
		Example: "  tw export ssh-config analyst.tw --out keys",
	}
	out := cmd.Flags().String("out", "", "the `folder` for the key and the host key (default: export in the state folder)")
	return a.exporting(cmd, func(item clientdir.Item, listen netip.AddrPort) error {
		dir, err := filepath.Abs(cmp.Or(*out, filepath.Join(a.dir, "export")))
		if err != nil {
			return err
		}
		base := filepath.Join(dir, item.User+"."+hostAlias(item.Bundle))
		keyFile, key := base+".key", item.PrivateKey
		if key == nil && item.PublicKey != nil { // by which ssh picks the key in the agent
			keyFile, key = base+".pub", []byte(sshkey.Text(item.PublicKey)+"\n")
		}
		err = cmp.Or(safefile.MakeDir(dir), safefile.Replace(base+".known_hosts", []byte(export.KnownHosts(item.Bundle))))
		if key == nil {
			keyFile = ""
		} else if err == nil {
			err = safefile.Replace(keyFile, key)
		}
		if err != nil {
			return err
		}
		config := export.SSH(item.Bundle, listen, keyFile, base+".known_hosts")
		return show(a, map[string]string{"host": export.Host(item.Bundle), "config": config}, func(w io.Writer) { fmt.Fprint(w, config) })
	})
}
