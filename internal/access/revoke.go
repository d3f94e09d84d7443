package access

import (
	"cmp"
	"context"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/names"
)

// Suspend takes a user out of both layers, and keeps what [Access.Resume] needs.
func (a *Access) Suspend(ctx context.Context, name string) (Outcome, error) {
	return a.change(ctx, audit.UserSuspended, name, func(ctx context.Context, e *edit) error {
		h, err := e.findMade(ctx, name, "suspend")
		if err != nil {
			return err
		}
		return e.suspend(ctx, h, serverdb.Suspended)
	})
}

func (e *edit) suspend(ctx context.Context, h *holder, state serverdb.UserState) error {
	// The lines are saved before they go, but the state follows them: a user shown as suspended has no key.
	h.row.Lines = joinLines(texts(h.lines()))
	if err := e.db.PutUser(ctx, *h.row); err != nil {
		return err
	}
	if err := e.rewrite(h.entries, nil); err != nil {
		return err
	}
	if err := e.setBars(true, suspensionBar(h.name)); err != nil {
		return err
	}
	h.row.State = state
	return e.db.PutUser(ctx, *h.row)
}

// Resume puts a user back into both layers, so that the same bundle works again.
func (a *Access) Resume(ctx context.Context, name string) (Outcome, error) {
	return a.change(ctx, audit.UserResumed, name, func(ctx context.Context, e *edit) error {
		h, err := e.findMade(ctx, name, "resume")
		if err != nil {
			return err
		}
		if h.row.State = serverdb.Active; h.row.InFile() && len(h.entries) == 0 {
			if err := a.keys.checkAddable(); err != nil {
				return err
			}
		}
		if err := a.db.PutUser(ctx, *h.row); err != nil {
			return err
		}
		if err := e.setBars(false, suspensionBar(h.name)); err != nil || len(h.entries) > 0 || !h.row.InFile() {
			return err
		}
		return e.rewrite(nil, texts(h.lines()))
	})
}

// Revoke removes every key line and UUID that goes by name, for good, and bars the name as a principal.
func (a *Access) Revoke(ctx context.Context, name string) (Outcome, error) {
	return a.change(ctx, audit.UserRevoked, name, func(ctx context.Context, e *edit) error {
		h, err := e.find(ctx, e.file, name)
		if err != nil {
			return err
		}
		return e.remove(ctx, h, EndRevoked)
	})
}

// remove takes a user or a lease out of both layers for good. how is for a lease's record.
func (e *edit) remove(ctx context.Context, h *holder, how string) error {
	if err := e.rewrite(h.entries, nil); err != nil {
		return err
	}
	if names.CheckUser(h.name) == nil && !h.isLease() { // a name from a roster may be anything
		bars := []string{principalBar(h.name)}
		if h.row != nil && h.row.Subject != "" {
			bars = append(bars, subjectBar(h.row.Subject))
		}
		if err := e.setBars(true, bars...); err != nil {
			return err
		}
	}
	for i := range h.placements {
		h.placements[i].State = serverdb.Unsure // the server now answers for those added by hand, too
	}
	return e.db.Update(ctx, func(tx *serverdb.Store) error {
		if h.isLease() {
			if err := closeLease(ctx, tx, h.row.Lease, how); err != nil {
				return err
			}
		}
		return cmp.Or(tx.PutPlacements(ctx, h.placements), tx.DeleteUser(ctx, h.name))
	})
}
