package doctor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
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
	"github.com/tw-tunnel/tw/internal/wire/p2p"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

const askOperator = "ask the server's operator, who can see why with: tw list users"

// maxRejection is how much of the server's reason for refusing a port is shown.
const maxRejection = 300

// examineClient checks the route to each port of the bundle at path.
func (d *Doctor) examineClient(ctx context.Context, path string) error {
	d.role = ipc.Client
	b, err := bundle.Load(path)
	if err != nil {
		return d.fail("files", err, "name the NAME.tw file that the server's operator gave you")
	}
	if err := d.checkPrivate(path); err != nil {
		return err
	}
	id, err := identity.Find(b, d.Identity, d.Passphrase)
	if err != nil {
		return d.fail("key", err, "check --identity")
	}
	login, relay, err := d.logInAnywhere(ctx, b, id)
	if err != nil {
		return err
	}
	defer login.Close()

	// Opening a channel has no deadline of its own.
	timeout := time.AfterFunc(2*keepalive.Handshake, func() { login.Close() })
	defer timeout.Stop()
	rights, err := readRights(login)
	if err != nil {
		return d.fail("ports", err, askOperator)
	}
	if err := d.checkPorts(ctx, login, rights.Ports); err != nil {
		return err
	}
	if rights.P2P {
		d.checkDirectPath(ctx, login, p2p.Relay{Address: relay, UUID: b.UUID})
	}
	return nil
}

// logInAnywhere tries the relays that a client would. One that fails is only a warning while there is another.
// It returns the address of the one that has worked too.
func (d *Doctor) logInAnywhere(ctx context.Context, b *bundle.Bundle, id *identity.Identity) (*tunnel.Login, string, error) {
	known, err := clientdir.Relays(d.Dir, b)
	if err != nil {
		return nil, "", d.fail("files", err, "")
	}
	relays := known.Current
	last := len(relays) - 1
	for _, relay := range relays[:last] {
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
		return login, relay.Address, nil
	}
	login, err := d.logIn(ctx, b, id, relays[last])
	return login, relays[last].Address, err
}

func (d *Doctor) logIn(
	ctx context.Context, b *bundle.Bundle, id *identity.Identity, relay relayaddr.Route,
) (*tunnel.Login, error) {
	dialer, err := d.Settings.Dialer()
	if err != nil {
		return nil, d.fail("files", err, "check --ca")
	}
	conn, err := d.checkDial(ctx, dialer, relay.Endpoint, b.UUID, vless.SSH(relay.Server))
	if err != nil && !isRefusal(err) {
		return nil, err
	}
	offline := errors.Is(err, vless.Offline)
	if err != nil && !offline {
		return nil, d.fail("UUID", err, askOperator+"; "+clientdir.MovedHint)
	}
	d.pass("UUID", "the relay admits it")
	if offline {
		return nil, d.fail("server online", err, "on the server, run: tw doctor")
	}
	d.pass("server online", relay.Server+" is linked to the relay")

	keys, release, err := id.Signers()
	defer release()
	if err != nil {
		conn.Close()
		return nil, d.fail("login", err, "")
	}
	return d.checkLogin(ctx, conn, b.User, ssh.FingerprintSHA256(b.HostKey), askOperator, keys...)
}

func (d *Doctor) checkPorts(ctx context.Context, login *tunnel.Login, ports []target.Mapping) error {
	for _, m := range ports {
		stage := "port " + m.Short()
		if err := d.checkPort(ctx, stage, login, m.Target); err != nil {
			return err
		}
		if m.LocalPort().TryOpen(ctx) != nil && !d.isOpenAtClient(ctx, m.Target) {
			problem := fmt.Sprintf("local port %s cannot be opened", m.LocalPort())
			d.warn(stage, problem, "give tw connect another: --port LOCAL:"+m.Short())
		}
	}
	return nil
}

func (d *Doctor) checkPort(ctx context.Context, stage string, login *tunnel.Login, to target.Target) error {
	if to.Kind == target.Kubernetes {
		return d.checkClusterForward(ctx, stage, login, to)
	}
	if err := tryTarget(login, to); err != nil {
		return d.fail(stage, err, "ask the server's operator to start the service, or to check its port")
	}
	if to.Kind == target.UDP {
		d.pass(stage, "the server sends to it; only a real query shows whether it answers")
	} else {
		d.pass(stage, "the server connects to it")
	}
	return nil
}

func tryTarget(login *tunnel.Login, to target.Target) error {
	ch, err := openChannel(login, to)
	if err != nil {
		return err
	}
	defer ch.Close()
	if to.Kind == target.Web {
		return probeWeb(ch, to)
	}
	return nil
}

// readRights reads the first event of the control channel, which has the user's rights.
func readRights(login *tunnel.Login) (tunnel.Event, error) {
	events, err := openChannel(login, target.Target{Host: tunnel.ControlHost})
	if err != nil {
		return tunnel.Event{}, err
	}
	var rights tunnel.Event
	if err := json.NewDecoder(io.LimitReader(events, tunnel.MaxEvent)).Decode(&rights); err != nil {
		return tunnel.Event{}, err
	}
	if len(rights.Ports) == 0 {
		return tunnel.Event{}, errors.New("the server grants no port")
	}
	return rights, nil
}

func openChannel(login *tunnel.Login, dest target.Target) (ssh.Channel, error) {
	ch, requests, err := login.OpenChannel(tunnel.DirectTCPIP, tunnel.EncodeTarget(dest))
	if rejected, ok := errors.AsType[*ssh.OpenChannelError](err); ok {
		return nil, errors.New(display.Clip(rejected.Message, maxRejection))
	}
	if err != nil {
		return nil, err
	}
	go ssh.DiscardRequests(requests)
	return ch, nil
}

// isOpenAtClient reports whether a client that runs in the folder has a port open to dest.
func (d *Doctor) isOpenAtClient(ctx context.Context, dest target.Target) bool {
	for _, status := range ipc.ReadOverview(ctx, d.Dir).Processes {
		if target.Index(status.Ports, dest) >= 0 {
			return true
		}
	}
	return false
}
