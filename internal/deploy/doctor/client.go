package doctor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/identity"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/state/clientdir"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

const askOperator = "ask the server's operator, who can see why with: tw list users"

// Bundle checks the way from this machine to each port of the bundle at path. One relay that works is enough.
func (d *Doctor) Bundle(ctx context.Context, path, keyFile string, ask identity.Ask) (err error) {
	d.role = ipc.Client
	b, err := bundle.Load(path)
	if err != nil {
		return d.fail("files", err, "name the NAME.tw file that the server's operator gave you")
	}
	if err := d.private(path); err != nil {
		return err
	}
	id, err := identity.Find(b, keyFile, ask)
	if err != nil {
		return d.fail("key", err, "check --identity")
	}
	login, err := d.logInAnywhere(ctx, b, id)
	if err != nil {
		return err
	}
	defer login.Close()
	defer time.AfterFunc(2*keepalive.Handshake, func() { login.Close() }).Stop()
	return d.ports(ctx, login)
}

// logInAnywhere tries the relays that a client would. One that fails is only a warning while there is another.
func (d *Doctor) logInAnywhere(ctx context.Context, b *bundle.Bundle, id *identity.Identity) (*tunnel.Login, error) {
	relays, err := clientdir.Relays(d.Dir, b)
	if err != nil {
		return nil, d.fail("files", err, hint.Of(err))
	}
	for _, relay := range relays[:len(relays)-1] {
		var checks []Check
		quiet := *d
		quiet.Report = func(c Check) { checks = append(checks, c) }
		login, err := quiet.logIn(ctx, b, id, relay)
		if err != nil {
			d.warn("relay", relay.Address+": "+err.Error(), hint.Of(err))
			continue
		}
		for _, c := range checks {
			d.Report(c)
		}
		return login, nil
	}
	return d.logIn(ctx, b, id, relays[len(relays)-1])
}

func (d *Doctor) logIn(ctx context.Context, b *bundle.Bundle, id *identity.Identity, relay relayaddr.Route) (*tunnel.Login, error) {
	dialer, err := d.Settings.Dialer()
	if err != nil {
		return nil, d.fail("files", err, "check --ca")
	}
	conn, err := d.reach(ctx, dialer, relay.Endpoint, b.UUID, vless.SSH(relay.Server))
	switch _, answered := errors.AsType[vless.Refusal](err); {
	case err != nil && !answered:
		return nil, err
	case err != nil && !errors.Is(err, vless.Offline):
		return nil, d.fail("UUID", err, askOperator)
	}
	d.pass("UUID", "the relay admits it")
	if err != nil {
		return nil, d.fail("server online", err, "on the server, run: tw doctor")
	}
	d.pass("server online", relay.Server+" is linked to the relay")
	keys, done, err := id.Signers()
	defer done()
	if err != nil {
		return nil, errors.Join(d.fail("login", err, ""), conn.Close())
	}
	return d.handshake(ctx, conn, b.User, ssh.FingerprintSHA256(b.HostKey), askOperator, keys...)
}

// handshake checks the host key and the login.
func (d *Doctor) handshake(ctx context.Context, conn net.Conn, user, fingerprint, ifRefused string, keys ...ssh.Signer) (*tunnel.Login, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, keepalive.Timeout, tunnel.ErrSlow)
	defer cancel()
	login, err := tunnel.LogIn(ctx, conn, user, fingerprint, keys...)
	refused, turnedDown := errors.AsType[*tunnel.RefusedError](err)
	if err != nil && !turnedDown {
		return nil, d.fail("host key", err, "if the far end was set up afresh, ask for a new bundle or code; otherwise someone may be posing as it")
	}
	owner := map[string]string{ipc.Client: "the server's", ipc.Server: "the relay's"}[d.role]
	d.pass("host key", owner+" is the pinned "+fingerprint)
	if turnedDown {
		if reason := tunnel.ParseBanner(refused.Banner); reason != "" {
			err = reason
		}
		return nil, d.fail("login", err, ifRefused)
	}
	go login.RejectChannels()
	go ssh.DiscardRequests(login.Requests)
	d.pass("login", "the key is accepted")
	return login, nil
}

func open(login *tunnel.Login, target target.Target) (ssh.Channel, error) {
	ch, requests, err := login.OpenChannel(tunnel.DirectTCPIP, tunnel.EncodeTarget(target))
	if rejected, ok := errors.AsType[*ssh.OpenChannelError](err); ok {
		return nil, errors.New(display.Clip(rejected.Message, 300))
	} else if err != nil {
		return nil, err
	}
	go ssh.DiscardRequests(requests)
	return ch, nil
}

func (d *Doctor) ports(ctx context.Context, login *tunnel.Login) error {
	var rights tunnel.Event
	events, err := open(login, target.Target{Host: tunnel.ControlHost})
	if err == nil {
		err = json.NewDecoder(io.LimitReader(events, tunnel.MaxEvent)).Decode(&rights)
	}
	if err == nil && len(rights.Ports) == 0 {
		err = errors.New("the server grants no port")
	}
	if err != nil {
		return d.fail("ports", err, askOperator)
	}
	for _, m := range rights.Ports {
		stage := "port " + m.Short()
		ch, err := open(login, m.Target)
		if err != nil {
			return d.fail(stage, err, "ask the server's operator to start the service, or to check its port")
		}
		ch.Close()
		d.pass(stage, "the server connects to it")
		if l, err := new(net.ListenConfig).Listen(ctx, "tcp", net.JoinHostPort(target.Loopback, strconv.Itoa(m.Local))); err == nil {
			l.Close()
		} else if !d.clientHas(ctx, m.Target) {
			d.warn(stage, fmt.Sprintf("local port %d cannot be opened", m.Local), "give tw connect another: --port LOCAL:"+m.Short())
		}
	}
	return nil
}

// clientHas reports whether a client that runs in the folder has a port open to target.
func (d *Doctor) clientHas(ctx context.Context, dest target.Target) bool {
	return slices.ContainsFunc(ipc.Names(d.Dir), func(name string) bool {
		s, _ := ipc.GetStatus.Call(ctx, d.Dir, name, ipc.None{})
		return target.Index(s.Ports, dest) >= 0
	})
}
