package doctor

import (
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/netio/proxy"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// Server checks the server's files, its way to each relay, and each port that it grants.
func (d *Doctor) Server(ctx context.Context) error {
	d.role = ipc.Server
	keyFile := filepath.Join(d.Dir, sshkey.HostKeyFile)
	key, err := sshkey.Load(keyFile)
	if err != nil {
		return d.fail("files", err, "")
	}
	acc, err := serverdir.Open(ctx, d.Dir)
	if err != nil {
		return d.fail("files", err, "restore tw.db from a backup")
	}
	defer acc.Close()
	if err := d.private(d.Dir, keyFile, filepath.Join(d.Dir, serverdb.File)); err != nil {
		return err
	}
	if err := d.keys(acc); err != nil {
		return err
	}
	relays, err := acc.DB.Relays(ctx)
	if err != nil {
		return err
	}
	for _, r := range relays {
		if err := d.link(ctx, acc.Settings.Get(), r, key); err != nil {
			return err
		}
	}
	if err := d.running(ctx, "server online", "tw serve"); err != nil {
		return err
	}
	return d.targets(ctx, acc)
}

func (d *Doctor) keys(acc *serverdir.Dir) error {
	file, err := acc.Access.Keys().Read()
	if err != nil {
		return d.fail("authorized_keys", err, "make it readable to this account")
	}
	problems := keyfile.Problems(file, time.Now())
	for _, p := range problems {
		d.warn("authorized_keys", fmt.Sprintf("line %d: %s", p.Line, p.Problem), p.Hint)
	}
	d.pass("authorized_keys", fmt.Sprintf("%d of %d lines grant access", len(file.Entries())-len(problems), len(file.Entries())))
	return nil
}

// link goes as far as the login. It sends no hello, so the running server's link stays.
func (d *Doctor) link(ctx context.Context, running config.Settings, r serverdb.Relay, key ssh.Signer) error {
	for key, origin := range d.Settings.Origins { // what this command was given, over what the server was
		if origin != config.FromFile {
			running.Origins = make(map[string]config.Origin)
			_ = running.Set(key, d.Settings.Get(key), origin) // it has passed already
		}
	}
	dialer, err := running.Dialer()
	if err != nil {
		return d.fail("files", err, "check --ca")
	}
	endpoint := r.Endpoint
	if endpoint.Address = r.Dial; r.BuiltIn {
		dialer.Proxy = proxy.Direct
	}
	const newCode = "make a new code on the relay with tw create server, and give it to: tw join relay"
	conn, err := d.reach(ctx, dialer, endpoint, r.UUID, relaylink.ControlTarget)
	if _, answered := errors.AsType[vless.Refusal](err); answered {
		return d.fail("UUID", err, newCode)
	} else if err != nil {
		return err
	}
	defer conn.Close()
	d.pass("UUID", "relay "+r.Name()+" admits this server")
	if !r.Joined {
		return nil // logging in would use the code
	}
	_, err = d.handshake(ctx, conn, "", r.HostKey, newCode, key)
	return err
}

func (d *Doctor) running(ctx context.Context, stage, command string) error {
	status, err := ipc.GetStatus.Call(ctx, d.Dir, d.role, ipc.None{})
	if errors.Is(err, ipc.ErrNotRunning) {
		return d.fail(stage, errors.New("it is not running"), "start it with: "+command)
	}
	if err == nil && !status.Ready {
		err = errors.New(status.Problem)
	}
	if err != nil {
		return d.fail(stage, err, "read its log")
	}
	d.pass(stage, "it is running and ready")
	return nil
}

// targets tries those on loopback. Others are a client's check, which dials them as the server does.
func (d *Doctor) targets(ctx context.Context, acc *serverdir.Dir) error {
	users, err := acc.Access.Users(ctx)
	if err != nil {
		return err
	}
	var tried []target.Target
	for _, u := range users {
		for _, m := range u.Ports {
			if u.State != access.StateActive || !m.IsLoopback() || slices.Contains(tried, m.Target) {
				continue
			}
			tried = append(tried, m.Target)
			conn, err := (&net.Dialer{Timeout: 5 * time.Second}).DialContext(ctx, "tcp", m.Target.String())
			if err != nil {
				return d.fail("port "+m.Short(), fmt.Errorf("%s may reach it, but nothing answers on %s", u.Name, m.Target),
					"start the service, or change the port with: tw edit user "+u.Name)
			}
			conn.Close()
			d.pass("port "+m.Short(), "something listens")
		}
	}
	return nil
}
