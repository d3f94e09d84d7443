package access

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/door"
)

// OpenDoors returns those that the operators have opened, as far as this server knows.
func (a *Access) OpenDoors(ctx context.Context) (open []door.Door, _ error) {
	relays, err := a.Relays(ctx)
	if slices.ContainsFunc(relays, func(r serverdb.Relay) bool { return r.Gateway() != "" }) {
		open = append(open, door.SSH)
	}
	if slices.ContainsFunc(relays, func(r serverdb.Relay) bool { return r.HTTPDoor }) {
		open = append(open, door.HTTP)
	}
	if a.Settings().MeshAddress != "" {
		open = append(open, door.Mesh)
	}
	return open, err
}

var howToOpen = map[door.Door]string{
	door.SSH:  "start the relay with --gateway :2222=SERVER",
	door.HTTP: "start the relay with --http-door SERVER",
	door.Mesh: "start the server with --mesh-address, the address of its WireGuard or Tailscale interface",
}

func (a *Access) checkDoors(ctx context.Context, terms serverdb.Terms) error {
	open, err := a.OpenDoors(ctx)
	if err != nil {
		return err
	}
	for _, d := range terms.Doors {
		if !slices.Contains(door.All, d) {
			return hint.Wrap(fmt.Errorf("there is no door %q", d), "the doors are ssh, http and mesh")
		}
		if !slices.Contains(open, d) {
			return hint.Wrap(fmt.Errorf("the %s door is shut", d), howToOpen[d])
		}
	}
	if slices.Contains(terms.Doors, door.Mesh) != terms.Peer.IsValid() || terms.Peer.IsUnspecified() || terms.Peer.IsMulticast() {
		return hint.New("the mesh door is for the address of one peer", "give both --door mesh and --peer ADDRESS")
	}
	return nil
}

// AtDoor returns the open lease with that ID, and its key, if it has named that door.
func (a *Access) AtDoor(ctx context.Context, id string, d door.Door) (serverdb.Lease, ssh.PublicKey, error) {
	l, err := a.db.Lease(ctx, id)
	switch {
	case errors.Is(err, serverdb.ErrNotFound):
		return l, nil, ErrNoLease
	case err != nil:
		return l, nil, err
	case !l.Closed.IsZero() || isOver(l):
		return l, nil, ErrClosed
	case !slices.Contains(l.Doors, d):
		return l, nil, fmt.Errorf("the lease does not name the %s door", d)
	}
	row, err := a.db.User(ctx, l.Name)
	if err != nil || row.Lease != l.ID || !row.InFile() {
		return l, nil, errors.New("the lease has no key")
	}
	key, err := sshkey.ParsePublic(row.Key)
	return l, key, err
}

// CheckProof checks a request at the http door, and uses its nonce up, also across a restart.
func (a *Access) CheckProof(ctx context.Context, proof door.Proof, key ssh.PublicKey) error {
	if err := proof.Verify(key, time.Now()); err != nil {
		return err
	}
	fresh, err := a.db.UseNonce(ctx, proof.Lease, proof.Nonce, time.Now().Add(3*door.Skew))
	if err == nil && !fresh {
		err = errors.New("the signature has been used before")
	}
	return err
}
