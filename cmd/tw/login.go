package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/client"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
)

func (a *app) login() *cobra.Command {
	var noBrowser bool
	cmd := &cobra.Command{
		Use:     "login LINK",
		Short:   "Sign on at your company's provider, and get a bundle for the day",
		Example: "  tw login https://relay.example.com/console/#twlogin1_... && tw connect",
		Args:    oneArg("the login LINK"),
		RunE: func(cmd *cobra.Command, args []string) error {
			path, err := client.SignOn(cmd.Context(), client.Config{Dir: a.dir, Settings: a.flags, Log: a.log}, args[0], func(address string) {
				fmt.Fprintf(os.Stderr, "Sign on at this address:\n\n  %s\n\n", address)
				if noBrowser || !isTerminal(os.Stderr) || !openBrowser(address) {
					fmt.Fprintln(os.Stderr, "A browser on another machine ends at a page that does not load. Paste that page's address here.")
				}
			}, os.Stdin)
			if err != nil {
				return err
			}
			result := handed{Bundle: path, Command: "tw connect " + strings.TrimSuffix(filepath.Base(path), ".tw") + dirFlag(cmd)}
			return show(a, result, func(w io.Writer) { fmt.Fprintf(w, "Signed on. Open your ports with:\n\n  %s\n", result.Command) })
		},
	}
	cmd.Flags().BoolVar(&noBrowser, "no-browser", false, "only print the address")
	settingFlags(cmd.Flags(), "carrier", "proxy", "ca")
	return cmd
}

func (a *app) exportLoginLink() *cobra.Command {
	return &cobra.Command{
		Use:     "login-link",
		Short:   "Print the link from which people sign on; it is no secret",
		Example: "  tw export login-link",
		Args:    noArgs,
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, _ []string) error {
			provider, err := acc.Provider()
			if err != nil {
				return err
			}
			link, err := acc.People.LoginLink(cmd.Context(), provider.Client)
			if err != nil {
				return err
			}
			return show(a, map[string]string{"link": link}, func(w io.Writer) { fmt.Fprintln(w, link) })
		}),
	}
}
