package lease

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/wire/door"
)

// RecordReadiness records, for the running server, where each lease's mesh door listens, and which leases have become
// ready. meshAddresses has the open mesh doors, by the ID of their lease.
func (ls *Leases) RecordReadiness(ctx context.Context, meshAddresses map[string]string) error {
	open, err := ls.db.OpenLeases(ctx)
	if err != nil {
		return err
	}
	mayChange := func(l serverdb.Lease) bool { return !l.Ready || l.Mesh != meshAddresses[l.ID] }
	if !slices.ContainsFunc(open, mayChange) {
		return nil
	}
	_, err = ls.registry.Lock(ctx, func(*access.Editor) error {
		open, err := ls.db.OpenLeases(ctx) // One may have ended before the lock was had.
		if err != nil {
			return err
		}
		for _, l := range open {
			if err := ls.recordReadiness(ctx, l, meshAddresses[l.ID]); err != nil {
				return err
			}
		}
		return nil
	})
	return err
}

func (ls *Leases) recordReadiness(ctx context.Context, l serverdb.Lease, meshAddress string) error {
	moved := l.Mesh != meshAddress
	l.Mesh = meshAddress
	ready, err := ls.isReady(ctx, l)
	if err != nil {
		return err
	}
	if ready && (moved || !l.Ready) {
		return ls.announce(ctx, l)
	}
	if moved {
		return ls.db.PutLease(ctx, l)
	}
	return nil
}

// isReady reports whether the lease's holder could connect: its mesh door is open if it has one, and unless that is
// its only door, a relay has confirmed its UUID.
func (ls *Leases) isReady(ctx context.Context, l serverdb.Lease) (bool, error) {
	if l.HasDoor(door.Mesh) && l.Mesh == "" {
		return false, nil
	}
	if slices.Equal(l.Doors, []door.Door{door.Mesh}) {
		return true, nil
	}
	entries, err := ls.db.RosterEntriesOf(ctx, l.Name)
	if err != nil {
		return false, err
	}
	return slices.ContainsFunc(entries, func(e serverdb.RosterEntry) bool { return e.State == serverdb.Confirmed }), nil
}

// announce stores the lease as ready, with the event that tells programs where to connect.
func (ls *Leases) announce(ctx context.Context, l serverdb.Lease) error {
	l.Ready = true
	described, err := ls.describe(ctx, l)
	if err != nil {
		return err
	}
	connect, err := json.Marshal(described.Connect)
	if err != nil {
		return err
	}
	return ls.db.Transact(ctx, func(tx *serverdb.DB) error {
		if err := tx.PutLease(ctx, l); err != nil {
			return err
		}
		return tx.Record(ctx, access.LeaseEvent(audit.LeaseReady, l, connect))
	})
}
