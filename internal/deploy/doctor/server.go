package doctor

import (
	"cmp"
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
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

const targetTimeout = 5 * time.Second

// examineServer checks the server's files, its route to each relay, its sign-on provider, and each port that it grants.
func (d *Doctor) examineServer(ctx context.Context) error {
	d.role = ipc.Server
	hostKeyFile := filepath.Join(d.Dir, sshkey.HostKeyFile)
	hostKey, err := sshkey.Load(hostKeyFile)
	if err != nil {
		return d.fail("files", err, "")
	}
	server, err := serverdir.Open(ctx, d.Dir)
	if err != nil {
		return d.fail("files", err, "check that this account can read and write the folder and tw.db, and that the disk has room")
	}
	defer server.Close()
	if safefile.IsReadOnly(d.Dir) {
		d.warn("files", "the folder "+d.Dir+" is read-only, so no user can be made or changed", serverdir.WritableHint)
	}
	if err := d.checkPrivate(d.Dir, hostKeyFile, filepath.Join(d.Dir, serverdb.File)); err != nil {
		return err
	}
	if err := d.checkAuthorizedKeys(server); err != nil {
		return err
	}
	if err := d.checkHealth(ctx, server); err != nil {
		return err
	}

	relays, err := server.DB.Relays(ctx)
	if err != nil {
		return err
	}
	settings := d.overlay(server.Settings.Get())
	for _, relay := range relays {
		if err := d.checkLink(ctx, settings, relay, hostKey); err != nil {
			return err
		}
	}
	if err := d.checkRunning(ctx, "server online", "tw serve"); err != nil {
		return err
	}
	d.checkServerNATs(ctx, settings, relays)
	if err := d.checkSignOn(ctx, settings); err != nil {
		return err
	}
	return d.checkTargets(ctx, server)
}

func (d *Doctor) checkAuthorizedKeys(server *serverdir.Dir) error {
	file, err := server.Access.Keys().Read()
	if err != nil {
		return d.fail("authorized_keys", err, "make it readable to this account")
	}
	problems := keyfile.Problems(file, time.Now())
	// checkHealth has one warning for all users who have no port.
	listed := slices.DeleteFunc(slices.Clone(problems), func(p keyfile.Problem) bool { return p.Portless != "" })
	const maxListed = 100
	for _, p := range listed[:min(len(listed), maxListed)] {
		d.warn("authorized_keys", fmt.Sprintf("line %d: %s", p.Line, p.Problem), p.Hint)
	}
	total := len(file.Entries())
	d.pass("authorized_keys", fmt.Sprintf("%d of %d lines grant access", total-len(problems), total))
	return nil
}

// checkHealth reports what tw status would of the other files, and the settings that leave more open than need be.
func (d *Doctor) checkHealth(ctx context.Context, server *serverdir.Dir) error {
	const stage = "rights"
	health := server.Health(ctx)
	for _, warning := range health.Warnings {
		if !errors.Is(warning, access.ErrGrantsNothing) { // checkAuthorizedKeys has listed those.
			d.warn(stage, warning.Error(), hint.Of(warning))
		}
	}
	if len(health.Failures) > 0 {
		return d.fail(stage, health.Failures[0], "")
	}
	return nil
}

// overlay returns the server's settings, with this command's flags and variables on top.
func (d *Doctor) overlay(settings config.Settings) config.Settings {
	settings.Origins = make(map[string]config.Origin) // Set writes to the map, which the server's copy shares.
	for key, origin := range d.Settings.Origins {
		if origin != config.FromFile {
			_ = settings.Set(key, d.Settings.Get(key), origin) // The value has passed its check already.
		}
	}
	return settings
}

// checkLink goes as far as the login. It sends no hello, so the running server's link stays.
func (d *Doctor) checkLink(ctx context.Context, settings config.Settings, relay serverdb.Relay, hostKey ssh.Signer) error {
	const newCode = "make a new code on the relay with tw create server, and give it to: tw join relay"
	dialer, err := settings.Dialer()
	if err != nil {
		return d.fail("files", err, "check --ca")
	}
	if relay.BuiltIn {
		dialer.Proxy = proxy.Direct
	}
	endpoint := relay.Endpoint
	endpoint.Address = relay.Dial
	conn, err := d.checkDial(ctx, dialer, endpoint, relay.UUID, relaylink.ControlTarget)
	if isRefusal(err) {
		return d.fail("UUID", err, newCode)
	}
	if err != nil {
		return err
	}
	defer conn.Close()
	d.pass("UUID", "relay "+relay.Name()+" admits this server")
	if !relay.Joined {
		return nil // Logging in would use the code up.
	}
	_, err = d.checkLogin(ctx, conn, "", relay.HostKey, newCode, hostKey)
	return err
}

// checkTargets tries the granted targets on loopback. The others are left to a client's check, for which the server
// dials them by its own rules. It tries them all, and returns the first failure.
func (d *Doctor) checkTargets(ctx context.Context, server *serverdir.Dir) error {
	users, err := server.Access.Users(ctx)
	if err != nil {
		return err
	}
	var failure error
	tried := make(map[target.Target]bool)
	for _, user := range users {
		if user.State != access.StateActive {
			continue
		}
		for _, m := range user.Ports {
			if tried[m.Target] {
				continue
			}
			tried[m.Target] = true
			err := d.checkByKind(ctx, server, user.Name, m)
			failure = cmp.Or(failure, err)
			if err := ctx.Err(); err != nil {
				return cmp.Or(failure, err)
			}
		}
	}
	return failure
}

// checkByKind tries one target that user is granted, if it is on this host.
func (d *Doctor) checkByKind(ctx context.Context, server *serverdir.Dir, user string, m target.Mapping) error {
	switch {
	case m.Kind == target.Unix:
		return d.checkSocket(ctx, user, m.Target, server.Access.Services())
	case m.Kind == target.Kubernetes:
		return d.checkCluster(ctx, server, user, m.Target)
	case m.Kind == target.Web:
		return d.checkWeb(ctx, user, m.Target, d.overlay(server.Settings.Get()))
	case m.Kind.IsDesktop():
		return d.checkDesktop(ctx, user, m.Target, server.Access.Services())
	case m.Kind == target.UDP && m.IsLoopback():
		return d.checkUDP(ctx, user, m.Target)
	case m.Kind == target.TCP && m.IsLoopback():
		return d.checkTarget(ctx, user, m)
	}
	return nil
}

func (d *Doctor) checkTarget(ctx context.Context, user string, m target.Mapping) error {
	stage := "port " + m.Short()
	dialer := net.Dialer{Timeout: targetTimeout}
	conn, err := dialer.DialContext(ctx, "tcp", m.Target.String())
	if err != nil {
		return d.fail(stage, fmt.Errorf("%s may reach it, but nothing answers on %s", user, m.Target),
			"start the service, or change the port with: tw edit user "+user)
	}
	conn.Close()
	d.pass(stage, "something listens")
	return nil
}
