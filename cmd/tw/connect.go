package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/client"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/deploy/service"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/clientdir"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/dates"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

type connectOptions struct {
	*app
	ports      []string
	all        bool
	background bool
	atLogin    bool

	// tw gives these to itself.
	resident bool
	saved    bool
}

func (a *app) connectCommand() *cobra.Command {
	o := &connectOptions{app: a}
	cmd := &cobra.Command{
		Use:   "connect [BUNDLE|INVITE]...",
		Short: "Open a bundle's ports on this machine",
		Long: "Open a bundle's ports on this machine's loopback address, and keep them connected.\n" +
			"BUNDLE is a file, - for stdin, or the name of one that was used before; with none, it is the only such one,\n" +
			"unless TW_BUNDLE has a BUNDLE, an INVITE or a bundle's text.",
		Example: "  tw connect analyst.tw --port 15432:5432",
		RunE:    o.run,
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&o.ports, "port", nil, "open a port under another local number, as `LOCAL:REMOTE`")
	flags.BoolVar(&o.all, "all", false, "connect every bundle that has been used here")
	flags.BoolVar(&o.background, "background", false, "return once the ports are open, and stay connected until tw stop")
	flags.BoolVar(&o.atLogin, "at-login", false, "as --background, and also connect each time that you log in")
	flags.BoolVar(&o.resident, "resident", false, "be the process that --background leaves running")
	flags.BoolVar(&o.saved, "saved", false, "connect the bundles that start at login")
	flags.Lookup("resident").Hidden = true
	flags.Lookup("saved").Hidden = true
	a.addClientFlags(flags)
	addSettingFlags(flags, config.ConnectFlags...)
	return cmd
}

func (o *connectOptions) run(cmd *cobra.Command, args []string) error {
	ctx := cmd.Context()
	if o.resident {
		return o.runResident(ctx)
	}
	if o.saved {
		_, err := o.startResident("--saved")
		return err
	}
	if err := target.CheckSyntax(o.ports...); err != nil {
		return hint.Misuse(err)
	}
	args = o.bundleArgs(args)
	if len(args) > 1 && len(o.ports) > 0 {
		return hint.Misuse(hint.New("--port cannot tell which bundle it is for", "connect that bundle with a command of its own"))
	}
	o.warnOfP2PSetting()
	inBackground := o.background || o.atLogin
	if !inBackground {
		o.queueLog()
		o.stdout = o.queue(o.stdout, "stdout")
	}
	connections, err := o.prepareAll(ctx, args)
	if err != nil {
		return err
	}
	if o.atLogin {
		if err := o.checkAtLogin(connections); err != nil {
			return err
		}
	}
	if connections[0].Remember {
		o.recordClientStart(connections)
	}
	if inBackground {
		return o.handOver(ctx, connections)
	}
	return o.runHere(ctx, connections)
}

// runHere runs the connections in this process.
func (o *connectOptions) runHere(ctx context.Context, connections []*connection) error {
	isService := o.all && service.RoleOf(o.dir) == service.Connect
	set := o.newConnectionSet(isService)
	d := o.startDaemon(ctx)
	for _, c := range connections {
		connectedBefore := false
		c.onMessage = o.showMessage
		c.onConnected = func(now client.Connection) {
			_ = show(o.app, now, func(w io.Writer) { o.writeConnection(w, now, connectedBefore) }) // A queue never fails.
			connectedBefore = true
		}
	}
	set.start(d.ctx, connections...)
	d.run(func(ctx context.Context) error {
		err := set.wait()
		if isService { // With its last bundle forgotten, it would be started again and again.
			<-ctx.Done()
		}
		return err
	})
	return d.wait()
}

// prepareAll does all that may ask a question, so that questions do not overlap. It settles the local ports in the order
// of the arguments, so that no race decides them.
func (o *connectOptions) prepareAll(ctx context.Context, args []string) ([]*connection, error) {
	var connections []*connection
	for _, arg := range args {
		c, err := o.prepare(ctx, arg)
		if err != nil {
			return nil, err
		}
		isSame := func(other *connection) bool { return other.bundle.ID() == c.bundle.ID() }
		if slices.ContainsFunc(connections, isSame) {
			continue
		}
		if slices.ContainsFunc(connections, func(other *connection) bool { return other.Name == c.Name }) {
			c.Name += "." + c.bundle.Relays[0].Server // The store names the second so.
		}
		connections = append(connections, c)
	}
	for _, c := range connections {
		if err := o.settlePorts(c); err != nil {
			return nil, err
		}
	}
	return connections, nil
}

func (o *connectOptions) prepare(ctx context.Context, arg string) (*connection, error) {
	item, err := o.findOrGiven(ctx, arg)
	if err != nil {
		return nil, err
	}
	o.ports, err = target.SpellOut(item.Ports, o.ports...) // With --port, there is only one bundle.
	if err != nil {
		return nil, hint.Misuse(err)
	}
	text, err := item.Marshal()
	if err != nil {
		return nil, err
	}
	c := &connection{bundle: item.Bundle, ConnectRequest: ipc.ConnectRequest{
		Name:     item.Name,
		Bundle:   text,
		Remember: item.Path != stdinName, // That is meant to leave no file.
		Ports:    o.ports,
		Settings: o.flags,
	}}
	c.Argument = item.Name
	if item.Path == arg {
		c.Argument = arg
	}
	if c.Remember {
		c.Name = clientdir.Bundles(o.dir).NameOf(item.Bundle)
	}
	if o.identity != "" {
		c.Identity, err = filepath.Abs(o.identity)
		if err != nil {
			return nil, err
		}
	}

	cfg := o.configFor(c)
	cfg.Identity = o.identity // Messages name the file as it was typed.
	cfg.Passphrase = func(key string) ([]byte, error) {
		passphrase, err := askPassphrase(key)
		c.Passphrase = passphrase
		return passphrase, err
	}
	_, err = client.New(cfg)
	return c, err
}

// settlePorts warns of each port that has to move. It fails only for a table that cannot be read, since a port might then
// lead to another target than it used to.
func (o *connectOptions) settlePorts(c *connection) error {
	if !c.Remember {
		return nil
	}
	given, _ := target.Parse(o.ports...) // The command has checked them.
	isGiven := func(m target.Mapping) bool { return target.Index(given, m.Target) >= 0 }
	suggested := slices.DeleteFunc(slices.Clone(c.bundle.Ports), isGiven)
	before, err := clientdir.PreviewPorts(o.dir, c.bundle, suggested)
	if err != nil {
		return err
	}
	if !before.IsNew { // What the server has suggested since may differ from the bundle.
		return nil
	}
	local, _ := clientdir.SettlePorts(o.dir, c.bundle, suggested) // The client reports a folder that cannot be written.
	for m, suggested := range local.Moved {
		o.printProblem("warning", hint.New(
			fmt.Sprintf("local port %d belongs to another bundle, so %s has %d from now on", suggested, c.Name, m.Local),
			"to change that: tw edit bundle "+display.ShellWord(c.Name)+" --port LOCAL:"+m.Short()))
	}
	return nil
}

// bundleArgs returns one argument of findBundle for each bundle to connect.
func (o *connectOptions) bundleArgs(args []string) []string {
	if o.all {
		for _, item := range clientdir.Bundles(o.dir).List() {
			args = append(args, item.Path)
		}
	}
	if len(args) == 0 {
		return []string{""}
	}
	if slices.ContainsFunc(args, codes.IsInvite) { // A mail program may have broken it into words.
		return []string{strings.Join(args, " ")}
	}
	return args
}

// findOrGiven is findBundle, but where no bundle is named, it takes the one that TW_BUNDLE gives.
func (o *connectOptions) findOrGiven(ctx context.Context, arg string) (clientdir.Item, error) {
	given := os.Getenv("TW_BUNDLE")
	if arg != "" || given == "" {
		return o.findBundle(ctx, arg)
	}
	item, err := o.readVariable(ctx, given)
	if errors.Is(err, fs.ErrPermission) {
		err = hint.Wrap(err, fmt.Sprintf("let uid %d read the bundle, and write to %s", os.Getuid(), o.dir))
	}
	if err != nil {
		return clientdir.Item{}, fmt.Errorf("TW_BUNDLE: %w", err)
	}
	return item, nil
}

// readVariable returns the bundle that text is or stands for. One that it is leaves no file, like one from stdin.
func (o *connectOptions) readVariable(ctx context.Context, text string) (clientdir.Item, error) {
	if isCode(text) || !strings.Contains(strings.TrimSpace(text), "\n") {
		return o.findBundle(ctx, strings.TrimSpace(text))
	}
	b, err := bundle.Parse([]byte(text))
	if err != nil {
		return clientdir.Item{}, err
	}
	return clientdir.Item{Name: b.User, Path: stdinName, Bundle: b}, nil
}

func (o *connectOptions) writeConnection(w io.Writer, c client.Connection, changed bool) {
	if changed {
		fmt.Fprintf(w, "\nThe access of %s to %s has changed.\n\n", c.User, c.Server)
	} else {
		fmt.Fprintf(w, "Connected to %s as %s, through %s.\n\n", c.Server, c.User, c.Relay)
	}
	if len(c.Ports) == 0 {
		fmt.Fprintln(w, "No port is granted at present. Any that the operator adds will open by itself.")
		return
	}
	host := target.Loopback
	if bind, _ := o.settings.BindAddress(); bind.IsValid() { // Package config has checked it.
		host = bind.String()
	}
	rows := [][]string{{"LOCAL", "AT THE SERVER", "SERVICE"}}
	for _, p := range c.Ports {
		local := cmp.Or(webAddress(mappingOf(p)), net.JoinHostPort(host, mappingOf(p).LocalPort().String()))
		remote := mappingOf(p).Target
		rows = append(rows, []string{local, remote.String(), remote.UsualService()})
	}
	writeTable(w, rows)
	if slices.ContainsFunc(c.Ports, func(p client.Port) bool { return mappingOf(p).Kind == target.Kubernetes }) {
		fmt.Fprintf(w, "\nFor kubectl and helm: tw export kubeconfig %s --out FILE\n", display.ShellWord(c.User))
	}
	if !c.Expires.IsZero() {
		fmt.Fprintf(w, "\nAccess ends %s.\n", dates.Format(c.Expires))
	}
}

func (o *connectOptions) showMessage(m client.Message) {
	from := "the server"
	if m.Type == tunnel.EventNotice {
		from = "the operator"
	}
	line := fmt.Sprintf("%s, from %s: %s", time.Now().Format("15:04"), from, m.Text)
	_ = showLines(o.app, m, "", line) // A queue never fails.
}
