package doctor

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/cred/tlscert"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// examineRelay checks the relay's files, and that it answers at its public address.
func (d *Doctor) examineRelay(ctx context.Context) error {
	d.role = ipc.Relay
	folder := relaydir.In(d.Dir)
	state, err := folder.State()
	if err != nil {
		return d.fail("files", err, "")
	}
	paths := []string{string(folder), folder.RosterFile(), folder.File(sshkey.HostKeyFile)}
	paths = append(paths, folder.SecretFiles()...)
	if err := d.checkPrivate(paths...); err != nil {
		return err
	}
	if err := d.checkRoster(folder, state); err != nil {
		return err
	}
	if err := d.checkRunning(ctx, "relay online", "tw relay"); err != nil {
		return err
	}
	if err := d.checkPublicAddress(ctx, state); err != nil {
		return err
	}
	d.checkRelayUDP(ctx, state)
	return nil
}

func (d *Doctor) checkRoster(folder relaydir.Folder, state relaydir.State) error {
	roster, err := folder.Roster()
	if err != nil {
		return d.fail("roster", err, "restore it; or delete it and restart the relay, which suspends every user")
	}
	entries, problems := state.Entries(roster)
	if len(problems) > 0 {
		err := fmt.Errorf("%s: %w", folder.RosterFile(), problems[0])
		if len(problems) > 1 {
			err = fmt.Errorf("%w; and %d more", err, len(problems)-1)
		}
		return d.fail("roster", err, "correct that line, or remove it")
	}
	d.pass("roster", display.Count(len(entries), "UUID")+", for "+display.Count(len(state.Servers), "server"))
	return nil
}

func (d *Doctor) checkPublicAddress(ctx context.Context, state relaydir.State) error {
	dialer, err := d.Settings.Dialer()
	if err != nil {
		return d.fail("files", err, "check --ca")
	}
	// With no server, the refusal of a made-up UUID shows that the route works.
	hasServer := len(state.Servers) > 0
	id := cred.NewUUID()
	if hasServer {
		id = state.Servers[0].UUID
	}
	endpoint := relayaddr.Endpoint{Address: state.Address, Path: state.Path, Pin: state.Pin}
	conn, err := d.checkDial(ctx, dialer, endpoint, id, relaylink.DataTarget)
	d.checkFront(ctx, dialer.Certificate())
	if !hasServer && errors.Is(err, vless.Refused) {
		d.warn("servers", "it has none yet", "make a join code with: tw create server NAME")
		return nil
	}
	if isRefusal(err) {
		return d.fail("UUID", err, "read the relay's log")
	}
	if err != nil {
		return err
	}
	return conn.Close()
}

// checkFront warns if shown, the certificate at the relay's public address, is about to expire. It is nil if it is the pinned
// one. The relay's own is left to the relay's status.
func (d *Doctor) checkFront(ctx context.Context, shown *x509.Certificate) {
	if shown == nil {
		return
	}
	status, _ := ipc.GetStatus.Call(ctx, d.Dir, ipc.Relay, ipc.None{}) // Without an answer, none is known to be its own.
	isOwn := slices.ContainsFunc(status.Certificates, func(own ipc.Certificate) bool { return own.Expires.Equal(shown.NotAfter) })
	if expiry := tlscert.ExpiryOf(shown); expiry.Near() && !isOwn {
		d.warn(string(ipc.TopicCertificate), "the certificate at the relay's address "+expiry.String(),
			"renew it on the web server in front of the relay")
	}
}
