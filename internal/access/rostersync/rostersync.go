// Package rostersync makes each relay's roster follow the server.
//
// It goes in rounds: [Plan], the relay's answer, [Confirm]. Rounds with one relay must not overlap. Plan marks each
// UUID that it adds or drops as unsure, so a lost answer is harmless, and a confirmed UUID that is missing can only
// have been removed at the relay. Confirm then suspends that user everywhere.
package rostersync

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/restore"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// leaseGrace is how long a relay keeps a lease's UUID beyond its end, so that a running server can say why it ends.
const leaseGrace = 500 * time.Millisecond

// Plan returns the change that brings a relay's roster in line, and marks each UUID in it as unsure.
func Plan(ctx context.Context, registry *access.Registry, relay int64) (relaylink.Change, error) {
	var change relaylink.Change
	db := registry.DB()
	_, err := registry.Lock(ctx, func(*access.Editor) error {
		add, drop, err := db.RosterChanges(ctx, relay)
		if err != nil {
			return err
		}
		leases, err := db.OpenLeases(ctx)
		if err != nil {
			return err
		}
		change = newChange(add, drop, leases, registry.Now())
		return db.PutRosterEntries(ctx, slices.Concat(add, drop)...)
	})
	return change, err
}

func newChange(add, drop []serverdb.RosterEntry, leases []serverdb.Lease, now time.Time) relaylink.Change {
	leaseEnds := make(map[string]time.Time, len(leases))
	for _, l := range leases {
		leaseEnds[strings.ToLower(l.Name)] = l.Expires
	}
	var change relaylink.Change
	for _, entry := range add {
		change.Add = append(change.Add, relaylink.Entry{UUID: entry.UUID, Name: entry.Name})
		if end, ok := leaseEnds[strings.ToLower(entry.Name)]; ok {
			change.Expiries = append(change.Expiries, relaylink.Expiry{UUID: entry.UUID, After: end.Sub(now) + leaseGrace})
		}
	}
	for _, entry := range drop {
		change.Drop = append(change.Drop, entry.UUID)
	}
	return change
}

// Losses are what a relay's answer shows to be gone. The server has to close their sessions.
type Losses struct {
	UUIDs     []cred.UUID
	Suspended []string // Suspended names the users whose UUIDs the relay's operator has removed.
	Changed   access.Changed
}

// Confirm records whom a relay lists after change. It returns the losses so far even with an error.
func Confirm(
	ctx context.Context, registry *access.Registry, relay int64, change relaylink.Change, answer relaylink.Roster,
) (Losses, error) {
	var losses Losses
	changed, err := registry.Lock(ctx, func(e *access.Editor) error {
		diff, err := readAnswer(ctx, e, relay, change, answer)
		if err != nil {
			return err
		}
		if answer.Restored {
			diff.distrust()
		} else if err := losses.add(ctx, e, diff.gone); err != nil {
			return err
		}
		if err := e.DB().PutRosterEntries(ctx, slices.Concat(diff.updated, diff.unknown)...); err != nil {
			return err
		}
		return e.DB().DeleteRosterEntries(ctx, diff.gone...)
	})
	losses.Changed = changed
	return losses, err
}

// readAnswer returns how the answer differs from what was known. A full answer also settles the users of a restore.
func readAnswer(
	ctx context.Context, e *access.Editor, relay int64, change relaylink.Change, answer relaylink.Roster,
) (difference, error) {
	if answer.Exact {
		// The roster is that of the last answer with just the change, so only what Plan has marked can differ.
		unsure, err := e.DB().UnsureEntriesAt(ctx, relay)
		if err != nil {
			return difference{}, err
		}
		diff := compare(relay, unsure, change, change.Add)
		// A revocation may have marked more since Plan, and the relay still has those.
		diff.gone = slices.DeleteFunc(diff.gone, func(entry serverdb.RosterEntry) bool {
			return !slices.Contains(change.Drop, entry.UUID)
		})
		return diff, nil
	}

	if err := restore.Release(ctx, e, relay, answer); err != nil {
		return difference{}, err
	}
	known, err := e.DB().RosterEntriesAt(ctx, relay)
	if err != nil {
		return difference{}, err
	}
	return compare(relay, known, change, answer.Entries), nil
}

// add notes the entries that are gone, and ends the access of those whom the relay's operator has removed.
func (l *Losses) add(ctx context.Context, e *access.Editor, gone []serverdb.RosterEntry) error {
	ctx = audit.WithActor(ctx, "a relay's operator")
	for _, entry := range gone {
		l.UUIDs = append(l.UUIDs, entry.UUID)
		if entry.State != serverdb.Confirmed {
			continue
		}
		h, err := e.Find(ctx, entry.Name)
		if errors.Is(err, access.ErrNoUser) {
			continue
		}
		if err != nil {
			return err
		}
		if !h.OnRoster(entry.UUID) {
			continue
		}
		if err := endAccess(ctx, e, h); err != nil {
			return err
		}
		l.Suspended = append(l.Suspended, entry.Name)
	}
	return nil
}

// endAccess ends a lease, and suspends any other user.
func endAccess(ctx context.Context, e *access.Editor, h *access.Holder) error {
	if h.IsLease() {
		return e.Delete(ctx, h, serverdb.LeaseRevoked)
	}
	return e.Suspend(ctx, h, serverdb.Removed, string(access.StateRemoved))
}
