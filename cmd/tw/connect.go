package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/client"
	"github.com/tw-tunnel/tw/internal/bundle"
	"github.com/tw-tunnel/tw/internal/expiry"
	"github.com/tw-tunnel/tw/internal/hint"
	"github.com/tw-tunnel/tw/internal/joincode"
	"github.com/tw-tunnel/tw/internal/ports"
	"github.com/tw-tunnel/tw/internal/textfile"
)

func (a *app) connect() *cobra.Command {
	var wishes []string
	cmd := &cobra.Command{
		Use:     "connect BUNDLE",
		Short:   "Open a bundle's ports on this machine",
		Long:    "Open a bundle's ports on this machine's loopback address, and keep them connected.\nBUNDLE is a file, or - for stdin.",
		Example: "  tw connect analyst.tw --port 15432:5432",
		Args:    oneArg("the BUNDLE file"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if _, err := ports.Parse(wishes...); err != nil {
				return hint.Misuse(err)
			}
			text, err := readBundle(args[0])
			if err != nil {
				return err
			}
			c, err := client.New(client.Config{Bundle: text, Ports: wishes, Dir: a.dir, Settings: a.flags, Log: a.log, Connected: a.showConnection})
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			return portHint(runTogether(cmd.Context(), c.Run, tendMemory), args[0], wishes)
		},
	}
	cmd.Flags().StringArrayVar(&wishes, "port", nil, "open a port under another local number, as `LOCAL:REMOTE`")
	settingFlags(cmd.Flags(), "carrier", "proxy", "ca", "resume_for")
	return cmd
}

func readBundle(path string) ([]byte, error) {
	if path == "-" {
		return textfile.ReadFrom(os.Stdin, "the input", bundle.MaxSize)
	}
	if _, err := joincode.Parse(path); err == nil {
		return nil, hint.Misuse(hint.New("that is a join code, which is for a server", "on the protected host, run: tw serve --join CODE"))
	}
	text, err := textfile.Read(path, bundle.MaxSize)
	if errors.Is(err, fs.ErrNotExist) {
		err = hint.Wrap(fmt.Errorf("there is no file %s", path), "name the NAME.tw file that the server's operator gave you")
	}
	return text, err
}

// portHint adds the command that avoids a port which could not be opened.
func portHint(err error, path string, wishes []string) error {
	failed, ok := errors.AsType[*client.PortError](err)
	if !ok {
		return err
	}
	other := ports.Mapping{Local: 10000 + failed.Port.Local%55000, Target: ports.Target{Host: failed.Port.Host, Port: failed.Port.Port}}
	line := []string{"tw connect", shellWord(path)}
	earlier, _ := ports.Parse(wishes...)
	for _, m := range earlier {
		if m.Target != other.Target {
			line = append(line, "--port", shellWord(m.String()))
		}
	}
	return hint.Wrap(err, "pick another with: "+strings.Join(line, " ")+" --port "+shellWord(other.String()))
}

func (a *app) showConnection(c client.Connection) {
	_ = show(a, c, func(w io.Writer) { // the ports work even if nobody reads this
		fmt.Fprintf(w, "Connected to %s as %s, through %s.\n\n", c.Server, c.User, c.Relay)
		if len(c.Ports) == 0 {
			fmt.Fprintln(w, "No port is granted at present. Any that the operator adds will open by itself.")
			return
		}
		rows := [][]string{{"LOCAL", "AT THE SERVER", "SERVICE"}}
		for _, p := range c.Ports {
			rows = append(rows, []string{ports.Loopback + ":" + strconv.Itoa(p.Local), ports.Target{Host: p.Host, Port: p.Port}.String(), ports.Name(p.Port)})
		}
		if table(w, rows); !c.Expires.IsZero() {
			fmt.Fprintf(w, "\nAccess ends %s.\n", expiry.Format(c.Expires))
		}
	})
}
