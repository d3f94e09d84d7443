package access

import (
	"context"
	"slices"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
)

const sshPort = 22

// suitsConsole reports whether a user with these ports could open a shell or a desktop in the console. Port 22 counts without
// an account too, since the host may come to list the browser's key. Nobody does that for a lease.
func suitsConsole(user serverdb.User, ports []target.Mapping) bool {
	hasAccount := len(user.AllAccounts()) > 0
	return slices.ContainsFunc(ports, func(m target.Mapping) bool {
		if m.Kind != target.TCP {
			return m.Kind.IsDesktop()
		}
		return hasAccount || m.Port == sshPort && user.Kind != serverdb.Leased
	})
}

// InviteSuitsConsole reports whether an open invite gives a shell or a desktop. It changes nothing, and fails where
// [Registry.Enrol] would not find the invite.
func (r *Registry) InviteSuitsConsole(ctx context.Context, id cred.UUID, secret string) (bool, error) {
	suits := false
	_, err := r.Lock(ctx, func(e *Editor) error {
		h, _, err := e.findInvited(ctx, id, secret)
		if err != nil {
			return err
		}
		suits = suitsConsole(h.Record, h.portsOfNewDevice(e.now()))
		return nil
	})
	return suits, err
}
