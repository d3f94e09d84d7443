package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/deploy/provision"
	"github.com/tw-tunnel/tw/internal/deploy/service"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/text/names"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/wizard"
)

// A relayOrder is what the flags and the wizard of tw create relay have gathered.
type relayOrder struct {
	wizard.Relay
	binary, url, server, format string
	options                     []string
}

func (a *app) createRelay() *cobra.Command {
	var o relayOrder
	cmd := &cobra.Command{
		Use:   "relay [ACCOUNT@HOST]",
		Short: "Turn a Linux machine into a relay, over SSH, and join it",
		Long: "Turn a Linux machine into a relay, and join this server to it. Without ACCOUNT@HOST, it asks.\n" +
			"It runs this machine's ssh, which checks the host key. The account must be root, or have sudo with no password.\n" +
			"Run again, it upgrades the relay.",
		Example: "  tw create relay root@relay.example.com",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if o.Login = append(args, "")[0]; o.Login == "" && o.format == "" {
				t, err := terminal("the machine's ACCOUNT@HOST")
				if err == nil {
					err = t.AskRelay(cmd.Context(), &o.Relay)
				}
				if err != nil {
					return err
				}
			}
			relay, err := o.describe()
			if err != nil {
				return err
			}
			if o.format != "" {
				return o.print(relay)
			}
			return a.setUpRelay(cmd, o, relay)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&o.Address, "address", "", "the `HOST[:PORT]` that servers and users dial (default: the host, on port 443)")
	flags.BoolVar(&o.ACME, "acme", false, "get a certificate from Let's Encrypt, accepting its terms")
	flags.StringVar(&o.server, "server", firstServer, "this server's `name` at the relay")
	flags.StringVar(&o.binary, "binary", "", "the tw `file` to install, for another kind of machine (default: this one)")
	flags.StringArrayVarP(&o.options, "option", "o", nil, "an `option` for ssh, such as Port=2222")
	flags.StringVar(&o.format, "print", "", "only print the steps, as script or cloud-init")
	flags.StringVar(&o.url, "url", "", "for --print: where you have put that binary, for the machine to fetch")
	return cmd
}

func (o *relayOrder) describe() (relay provision.Relay, err error) {
	given := o.Address != ""
	if o.Address = cmp.Or(o.Address, o.Login[strings.LastIndex(o.Login, "@")+1:]); o.Address != "" {
		if o.Address, err = relayaddr.Parse(o.Address, "443"); err != nil {
			return relay, hint.Misuse(err)
		}
		host, port, _ := net.SplitHostPort(o.Address)
		if ip := net.ParseIP(host); !ip.IsLoopback() {
			host = ""
		}
		if relay.FirstFlags = []string{"--address", o.Address, "--listen", net.JoinHostPort(host, port)}; given {
			relay.Flags = []string{"--address", o.Address}
		}
	}
	if o.ACME {
		relay.Flags = append(relay.Flags, "--acme")
	}
	defer service.AsOperator()()
	self, err := os.Executable()
	if err == nil {
		relay.Binary, err = os.ReadFile(cmp.Or(o.binary, self))
	}
	return relay, cmp.Or(hint.Misuse(names.CheckServer(o.server)), err)
}

func (o *relayOrder) print(relay provision.Relay) error {
	relay.URL = o.url
	write := map[string]func() (string, error){"script": relay.Script, "cloud-init": relay.CloudInit}[o.format]
	if write == nil || o.url == "" {
		return hint.Misuse(hint.New("--print takes script or cloud-init, and needs --url", "put this binary where the machine can fetch it; the script checks its hash"))
	}
	text, err := write()
	if err == nil {
		_, err = io.WriteString(os.Stdout, text)
	}
	return err
}

func (a *app) setUpRelay(cmd *cobra.Command, o relayOrder, relay provision.Relay) error {
	var err error
	if relay.JoinedFingerprint, err = a.joinedAs(cmd.Context()); err != nil {
		return err
	}
	relay.Server = o.server
	script, err := relay.Script()
	if err != nil {
		return err
	}
	said, err := o.runThere(cmd.Context(), script, relay.Binary)
	if err != nil {
		return hint.Wrap(fmt.Errorf("the relay is not set up: %w", err), "mend what is said above, and run this again")
	}
	result := map[string]string{"relay": o.Address}
	start := bytes.IndexByte(said, '{') // a shell may greet first
	if start < 0 && relay.JoinedFingerprint != "" {
		return show(a, result, func(w io.Writer) {
			fmt.Fprintf(w, "Relay %s is up to date, and this server has joined it.\n", o.Address)
		})
	}
	var made struct{ Code string }
	if err := json.Unmarshal(said[max(0, start):], &made); err != nil {
		return fmt.Errorf("the relay gave no join code: %w", err)
	}
	fmt.Fprintln(os.Stderr, "- Joining it")
	if serverdir.Exists(a.dir) {
		return a.joinRelay().RunE(cmd, []string{made.Code})
	}
	if err := leaveCode(a.dir, made.Code); err != nil {
		return err
	}
	return show(a, result, func(w io.Writer) {
		fmt.Fprintf(w, "Relay %s is ready. Within a day, join it with: tw serve%s\n", o.Address, dirFlag(cmd))
	})
}

// runThere runs script on the machine, with input as its stdin, and returns its stdout.
func (o *relayOrder) runThere(ctx context.Context, script string, input []byte) ([]byte, error) {
	defer service.AsOperator()()
	var args []string
	for _, option := range append(o.options, "StrictHostKeyChecking=ask") {
		args = append(args, "-o", option)
	}
	fmt.Fprintln(os.Stderr, "- Logging in to", o.Login)
	ssh := exec.CommandContext(ctx, "ssh", append(args, "-T", "--", o.Login, "sh -c "+provision.Quote(script))...)
	ssh.Stdin, ssh.Stderr = bytes.NewReader(input), os.Stderr
	return ssh.Output()
}

// joinedAs returns the fingerprint by which relays know this server, or "" if it has joined none.
func (a *app) joinedAs(ctx context.Context) (string, error) {
	if !serverdir.Exists(a.dir) {
		return "", nil
	}
	acc, err := serverdir.Open(ctx, a.dir)
	if err != nil {
		return "", err
	}
	defer acc.Close()
	relays, err := acc.DB.Relays(ctx)
	if err != nil || !slices.ContainsFunc(relays, func(r serverdb.Relay) bool { return r.Joined && !r.BuiltIn }) {
		return "", err
	}
	key, err := sshkey.Load(filepath.Join(a.dir, sshkey.HostKeyFile))
	if err != nil {
		return "", err
	}
	return sshkey.Fingerprint(key.PublicKey()), nil
}
