package main

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/relay"
)

// firstServer is the name that tw relay gives the server that it offers a code for.
const firstServer = "main"

func (a *app) relay() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "relay",
		Short:   "Run the public host that servers and users dial",
		Long:    "Run the public host that servers and users dial.\nOn a terminal, it prints a join code while it has no server.",
		Example: "  tw relay --address relay.example.com",
		Args:    noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			r, err := relay.New(cmd.Context(), relay.Config{Dir: a.dir, Settings: a.flags, Log: a.log})
			if err != nil {
				return listenHint(err, "--listen :8443")
			}
			defer r.Close()
			if isTerminal(os.Stdout) {
				if err := a.offerCode(cmd); err != nil {
					return err
				}
			}
			return runTogether(cmd.Context(), r.Run, a.followLogLevels, tendMemory, a.tellSystemd)
		},
	}
	settingFlags(cmd.Flags(), "listen", "address", "tls_cert", "tls_key", "acme", "acme_directory", "acme_email", "acme_challenge",
		"acme_http_port", "ca", "plain_http", "trusted_proxy", "site", "console", "gateway", "http_door", "max_connections_per_ip", "max_handshakes")
	return cmd
}

// offerCode prints a join code, unless the operator has made or joined a server.
func (a *app) offerCode(cmd *cobra.Command) error {
	folder := relaydir.In(a.dir)
	state, err := folder.State()
	if err != nil || slices.ContainsFunc(state.Servers, func(s relaydir.Server) bool { return s.HostKey != "" || s.Name != firstServer }) {
		return err
	}
	code, err := folder.CreateServer(cmd.Context(), firstServer)
	if err != nil {
		return err
	}
	if a.settings.Address == "" {
		defer fmt.Fprintf(os.Stderr, "If others cannot reach this host at %s, start again with --address HOST.\n\n", code.Address)
	}
	return a.showCode(code)
}

// listenHint adds the way out to a failure to listen. example is a flag with another address.
func listenHint(err error, example string) error {
	op, ok := errors.AsType[*net.OpError](err)
	switch {
	case !ok || op.Op != "listen" || op.Net != "tcp":
		return err
	case errors.Is(err, netio.ErrAddressInUse):
		return hint.Wrap(fmt.Errorf("%s is in use", op.Addr), "stop what listens there, or pick another address, such as "+example)
	case errors.Is(err, fs.ErrPermission):
		return hint.Wrap(fmt.Errorf("this account may not listen on %s", op.Addr), "run as root, or pick a port above 1023, such as "+example)
	}
	return hint.Wrap(err, "write an address of this host, such as "+example)
}
