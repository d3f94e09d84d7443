package main

import (
	"fmt"
	"io"
	"net"
	"os"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/console"
)

func (a *app) console() *cobra.Command {
	var port uint16
	var noBrowser bool
	cmd := &cobra.Command{
		Use:   "console",
		Short: "Serve the browser's terminal and files from this machine",
		Long: "Serve the browser's terminal and files from this machine, and carry its connection to the relay.\n" +
			"A browser keeps its key for one port, so keep to the same.",
		Example: "  tw console --no-browser",
		Args:    noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			l, err := new(net.ListenConfig).Listen(cmd.Context(), "tcp", "127.0.0.1:"+strconv.Itoa(int(port)))
			if err != nil {
				return listenHint(err, "--port 7091")
			}
			defer l.Close()
			address := "http://" + l.Addr().String() + console.Path
			if err := show(a, map[string]string{"url": address}, func(w io.Writer) { fmt.Fprintln(w, address) }); err != nil {
				return err
			}
			if isTerminal(os.Stdout) && !a.json && !noBrowser {
				openBrowser(address)
			}
			return console.ServeLocal(cmd.Context(), l, console.Config{Dir: a.dir, Settings: a.flags, Log: a.log})
		},
	}
	cmd.Flags().Uint16Var(&port, "port", 7090, "the loopback port to serve on")
	cmd.Flags().BoolVar(&noBrowser, "no-browser", false, "only print the address")
	settingFlags(cmd.Flags(), "carrier", "proxy", "ca")
	return cmd
}
