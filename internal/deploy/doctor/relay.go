package doctor

import (
	"context"
	"errors"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// Relay checks the relay's files, and that it answers at its public address.
func (d *Doctor) Relay(ctx context.Context) error {
	d.role = ipc.Relay
	folder := relaydir.In(d.Dir)
	state, err := folder.State()
	if err != nil {
		return d.fail("files", err, "")
	}
	if err := d.private(append([]string{string(folder), folder.RosterFile(), folder.File(sshkey.HostKeyFile)}, folder.SecretFiles()...)...); err != nil {
		return err
	}
	roster, err := folder.Roster()
	if err != nil {
		return d.fail("roster", err, "restore it; or delete it and restart the relay, which suspends every user")
	}
	entries, problems := roster.Entries()
	for _, p := range problems {
		d.warn("roster", p.Error(), "give that client a UUID of 36 characters, or remove it")
	}
	d.pass("roster", display.Count(len(entries), "UUID")+", for "+display.Count(len(state.Servers), "server"))
	if err := d.running(ctx, "relay online", "tw relay"); err != nil {
		return err
	}
	dialer, err := d.Settings.Dialer()
	if err != nil {
		return d.fail("files", err, "check --ca")
	}
	// With no server, the refusal of a made-up UUID shows that the way works.
	id := cred.NewUUID()
	if len(state.Servers) > 0 {
		id = state.Servers[0].UUID
	}
	conn, err := d.reach(ctx, dialer, relayaddr.Endpoint{Address: state.Address, Path: state.Path, Pin: state.Pin}, id, relaylink.DataTarget)
	switch _, answered := errors.AsType[vless.Refusal](err); {
	case err == nil:
		return conn.Close()
	case !answered:
		return err
	case len(state.Servers) > 0 || !errors.Is(err, vless.Refused):
		return d.fail("UUID", err, "read the relay's log")
	}
	d.warn("servers", "it has none yet", "make a join code with: tw create server NAME")
	return nil
}
