package access

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// A relay's roster follows the server in rounds: Plan, the relay's answer, Confirm. Rounds with one relay must
// not overlap.

// Plan returns the change that brings a relay's roster in line. It first marks each UUID in it as unsure, so that
// a lost answer neither leaves an entry behind nor passes for a removal by the relay's operator.
func (a *Access) Plan(ctx context.Context, relay int64) (change relaylink.Change, err error) {
	_, err = a.locked(ctx, func(*edit) error {
		add, err := a.db.Unplaced(ctx, relay)
		if err != nil {
			return err
		}
		drop, err := a.db.Unwanted(ctx, relay)
		if err != nil {
			return err
		}
		leases, err := a.db.OpenLeases(ctx)
		if err != nil {
			return err
		}
		for _, p := range add {
			change.Add = append(change.Add, relaylink.Entry{UUID: p.UUID, Name: p.Name})
			if i := slices.IndexFunc(leases, func(l serverdb.Lease) bool { return strings.EqualFold(l.Name, p.Name) }); i >= 0 {
				// Half a second more lets a running server be the one to say why.
				change.Ends = append(change.Ends, relaylink.End{UUID: p.UUID, After: time.Until(leases[i].Expires) + 500*time.Millisecond})
			}
		}
		for _, p := range drop {
			change.Drop = append(change.Drop, p.UUID)
		}
		return a.db.PutPlacements(ctx, slices.Concat(add, drop))
	})
	return change, err
}

// Losses are what a relay's answer shows to be gone.
type Losses struct {
	UUIDs     []cred.UUID
	Suspended []string // the users whose UUID the relay's operator has removed
	ipc.Changed
}

// Confirm records whom a relay lists after change. A user whose confirmed UUID is gone is suspended everywhere.
func (a *Access) Confirm(ctx context.Context, relay int64, change relaylink.Change, answer relaylink.Roster) (lost Losses, _ error) {
	e, err := a.locked(ctx, func(e *edit) error {
		// After an exact answer, all but the change stands, and the change is what Plan has marked.
		var only serverdb.PlacementState
		if answer.Exact {
			only, answer.Entries = serverdb.Unsure, change.Add
		} else if err := e.release(ctx, relay, answer); err != nil {
			return err
		}
		known, err := a.db.PlacementsAt(ctx, relay, only)
		if err != nil {
			return err
		}
		put, gone := compare(relay, known, change, answer.Entries)
		if answer.Exact { // a revocation may have marked more since
			gone = slices.DeleteFunc(gone, func(p serverdb.Placement) bool { return !slices.Contains(change.Drop, p.UUID) })
		}
		if answer.Restored {
			return e.overrule(ctx, known, put, gone)
		}
		for _, p := range gone {
			lost.UUIDs = append(lost.UUIDs, p.UUID)
			if removed, err := e.removedAtRelay(As(ctx, "a relay's operator"), p); err != nil {
				return err
			} else if removed {
				lost.Suspended = append(lost.Suspended, p.Name)
			}
		}
		return cmp.Or(a.db.PutPlacements(ctx, put), a.db.DeletePlacements(ctx, gone))
	})
	lost.Changed = e.changed
	return lost, err
}

// removedAtRelay acts on a placement that is gone. If it was confirmed and is still wanted, its user is suspended,
// or its lease ended.
func (e *edit) removedAtRelay(ctx context.Context, p serverdb.Placement) (bool, error) {
	if p.State != serverdb.Confirmed {
		return false, nil
	}
	h, err := e.find(ctx, e.file, p.Name)
	switch {
	case errors.Is(err, ErrNoUser), err == nil && !h.wants(p.UUID):
		return false, nil
	case err != nil:
		return false, err
	case h.isLease():
		return true, e.remove(ctx, h, EndRevoked)
	}
	if err := e.suspend(ctx, h, serverdb.Removed); err != nil {
		return false, err
	}
	return true, e.Record(ctx, audit.Event{Kind: audit.UserSuspended, User: h.name, Detail: string(StateRemoved)})
}

// compare returns the placements that the roster adds or confirms, and those that it lacks.
func compare(relay int64, known []serverdb.Placement, change relaylink.Change, roster []relaylink.Entry) (put, gone []serverdb.Placement) {
	added := make(map[cred.UUID]bool, len(change.Add))
	for _, entry := range change.Add {
		added[entry.UUID] = true
	}
	listed := make(map[cred.UUID]string, len(roster))
	for _, entry := range roster {
		listed[entry.UUID] = entry.Name
	}
	for _, p := range known {
		name, ok := listed[p.UUID]
		delete(listed, p.UUID)
		switch {
		case !ok:
			gone = append(gone, p)
		case added[p.UUID] && p.State == serverdb.Unsure:
			p.State = serverdb.Confirmed
			put = append(put, p)
		case p.State == serverdb.Manual && p.Name != entryName(p.UUID, name):
			p.Name = entryName(p.UUID, name)
			put = append(put, p)
		}
	}
	for id, name := range listed {
		put = append(put, serverdb.Placement{Relay: relay, UUID: id, Name: entryName(id, name), State: serverdb.Manual})
	}
	return put, gone
}

// RosterName returns the user whom a roster entry's email names, or "".
func RosterName(email string) string {
	return display.Clip(strings.TrimSuffix(strings.TrimSpace(email), ownerSuffix), 128)
}

func entryName(id cred.UUID, email string) string {
	return cmp.Or(RosterName(email), label(uuidLabel, id[:]))
}
