package access

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/door"
)

// A lease is a user with a record: it is made by create and removed by revoke, and its key line has its end.

// LeaseSpan is how long a lease lasts unless another end is asked for.
const LeaseSpan = 30 * time.Minute

// Why a lease cannot be had.
var (
	ErrNoLease = errors.New("there is no such lease")
	ErrFull    = errors.New("as many leases are open as max_leases allows")
	ErrClosed  = errors.New("the lease has ended")
)

// How a lease ends.
const (
	EndExpired  = "expired"
	EndRevoked  = "revoked"
	EndShutdown = "shutdown"
)

// A LeaseRequest describes a lease to make. A zero Expires is [LeaseSpan] from now.
type LeaseRequest struct {
	ID      string // empty: a random one
	Name    string // empty: one made of the ID
	Expires time.Time
	serverdb.Terms
	Proof
}

// A LeaseOutcome says what a change to a lease has really done.
type LeaseOutcome struct {
	Lease         Lease       `json:"lease"`
	Capped        bool        `json:"capped"` // a later end was asked for than max_lease allows
	Repeat        bool        `json:"repeat"` // this had been done before, and nothing was changed
	Pending       []string    `json:"pending"`
	ServerRunning bool        `json:"server_running"`
	Closed        ipc.Applied `json:"closed"`
}

// Remarks returns what there is to say beyond the lease itself.
func (o LeaseOutcome) Remarks() []string {
	remarks := Outcome{User{Pending: o.Pending}, o.ServerRunning, o.Closed}.Remarks()
	if o.Capped {
		remarks = append([]string{"That is less than was asked for: max_lease caps it."}, remarks...)
	}
	return remarks
}

// changeLease runs do, which returns the lease's ID, and describes the lease afterwards.
func (a *Access) changeLease(ctx context.Context, do func(context.Context, *edit, *LeaseOutcome) (string, error)) (result LeaseOutcome, _ error) {
	var id string
	out, err := a.apply(ctx, func(ctx context.Context, e *edit) (err error) {
		if err = e.endLeases(ctx, EndExpired, isOver); err == nil {
			id, err = do(ctx, e, &result)
		}
		return err
	})
	if err != nil {
		return result, err
	}
	ctx = context.WithoutCancel(ctx)
	if result.Lease, err = a.Lease(ctx, id); err == nil {
		out, err = a.withUser(ctx, out, result.Lease.Name)
	}
	result.Pending, result.ServerRunning, result.Closed = out.User.Pending, out.ServerRunning, out.Closed
	return result, err
}

// limitEnd returns end, or the latest that a lease made at start may have.
func (a *Access) limitEnd(start, end time.Time) (_ time.Time, capped bool) {
	if latest := start.Add(a.Settings().MaxLease.Duration + time.Second - 1).Truncate(time.Second); end.After(latest) {
		return latest, true
	}
	return end.Add(time.Second - 1).Truncate(time.Second), false
}

// CreateLease makes a lease. With the ID of an earlier one, it returns that as it is now, and delivers nothing.
func (a *Access) CreateLease(ctx context.Context, req LeaseRequest, deliver Deliver) (LeaseOutcome, error) {
	if req.ID = strings.ToLower(req.ID); req.ID == "" {
		var id [32]byte
		_, _ = rand.Read(id[:]) // it cannot fail
		req.ID = hex.EncodeToString(id[:])
	}
	if !door.IsLeaseID(req.ID) {
		return LeaseOutcome{}, hint.Misuse(hint.New("a lease's id is 64 hex digits", "leave it out for a random one"))
	}
	return a.changeLease(ctx, func(ctx context.Context, e *edit, out *LeaseOutcome) (string, error) {
		if _, err := a.db.Lease(ctx, req.ID); !errors.Is(err, serverdb.ErrNotFound) {
			out.Repeat = true
			return req.ID, err
		}
		l := serverdb.Lease{ID: req.ID, Name: cmp.Or(req.Name, "lease-"+req.ID[:12]), Terms: req.Terms, Created: time.Now()}
		l.By, l.Ports, l.Doors = Actor(ctx), target.Assign(l.Ports), append([]door.Door{}, l.Doors...)
		l.Expires, out.Capped = a.limitEnd(l.Created, cmp.Or(req.Expires, l.Created.Add(LeaseSpan)))
		out.Capped = out.Capped && !req.Expires.IsZero()
		if err := e.checkLease(ctx, l, req); err != nil {
			return "", err
		}
		user := Request{Name: l.Name, Ports: l.Ports, Expires: l.Expires, Note: l.Reason, Proof: req.Proof, lease: &l}
		return l.ID, e.create(ctx, []Request{user}, deliver)
	})
}

func (e *edit) checkLease(ctx context.Context, l serverdb.Lease, req LeaseRequest) error {
	if err := cmp.Or(checkExpiry(req.Expires), e.checkDoors(ctx, l.Terms)); err != nil {
		return hint.Misuse(err)
	}
	if req.Invite != 0 && len(l.Doors) > 0 {
		return hint.Misuse(hint.New("a door is for those without tw, and only tw can use an invite", "give their public key, or make a bundle"))
	}
	open, err := e.db.OpenLeases(ctx)
	switch {
	case err != nil:
		return err
	case slices.ContainsFunc(open, func(other serverdb.Lease) bool { return strings.EqualFold(other.Name, l.Name) }):
		return hint.Wrap(fmt.Errorf("an open lease called %q %w", l.Name, ErrExists), "pick another name, or give it more time with: tw extend lease")
	case len(open) >= e.Settings().MaxLeases:
		return hint.Wrap(fmt.Errorf("%w (%d)", ErrFull, len(open)), "revoke one, wait for one to end, or raise max_leases in tw.toml")
	}
	return nil
}

// findLease takes an ID, the name of an open lease, or the start of an open lease's ID as lists show it.
func (a *Access) findLease(ctx context.Context, which string) (serverdb.Lease, error) {
	l, err := a.db.Lease(ctx, strings.ToLower(which))
	if errors.Is(err, serverdb.ErrNotFound) {
		l, err = a.db.OpenLease(ctx, which)
	}
	if !errors.Is(err, serverdb.ErrNotFound) {
		return l, err
	}
	open, err := a.db.OpenLeases(ctx)
	if open = slices.DeleteFunc(open, func(l serverdb.Lease) bool { return len(which) < 8 || !strings.HasPrefix(l.ID, which) }); len(open) == 1 {
		return open[0], nil
	}
	return l, cmp.Or(err, hint.Wrap(ErrNoLease, "see the open ones with: tw list leases"))
}

// ExtendLease moves a lease's end to what later returns for the present one.
func (a *Access) ExtendLease(ctx context.Context, which string, later func(end time.Time) time.Time) (LeaseOutcome, error) {
	return a.changeLease(ctx, func(ctx context.Context, e *edit, out *LeaseOutcome) (string, error) {
		l, err := a.findLease(ctx, which)
		if err != nil {
			return "", err
		}
		if !l.Closed.IsZero() {
			return "", hint.Wrap(ErrClosed, "make another with: tw create lease")
		}
		if !later(l.Expires).After(l.Expires) {
			return "", hint.Misuse(hint.New("that is no later than the lease's end", "name a later one, or end it now with: tw revoke lease"))
		}
		var end time.Time
		end, out.Capped = a.limitEnd(l.Created, later(l.Expires))
		if out.Repeat = !end.After(l.Expires); out.Repeat { // max_lease may have been lowered since
			return l.ID, nil
		}
		l.Expires = end
		return l.ID, e.extend(ctx, l)
	})
}

func (e *edit) extend(ctx context.Context, l serverdb.Lease) error {
	h, err := e.find(ctx, e.file, l.Name)
	if err != nil || h.row == nil {
		return cmp.Or(err, ErrClosed)
	}
	var lines []string
	for _, entry := range h.lines() {
		lines = append(lines, entry.WithExpiry(l.Expires).Text)
	}
	h.row.Lines = joinLines(lines)
	for i := range h.placements {
		h.placements[i].State = serverdb.Unsure // each relay has to hear of the new end
	}
	err = e.db.Update(ctx, func(tx *serverdb.Store) error {
		return cmp.Or(tx.PutLease(ctx, l), tx.PutUser(ctx, *h.row), tx.PutPlacements(ctx, h.placements), tx.AddEvents(ctx, leaseEvent(ctx, audit.LeaseExtended, l)))
	})
	if err != nil || len(h.entries) == 0 {
		return err
	}
	return e.rewrite(h.entries, lines)
}

// RevokeLease ends a lease now. For one that has ended already, it changes nothing.
func (a *Access) RevokeLease(ctx context.Context, which string) (LeaseOutcome, error) {
	return a.changeLease(ctx, func(ctx context.Context, e *edit, out *LeaseOutcome) (string, error) {
		l, err := a.findLease(ctx, which)
		if out.Repeat = !l.Closed.IsZero(); err != nil || out.Repeat {
			return l.ID, err
		}
		return l.ID, e.endLeases(ctx, EndRevoked, func(other serverdb.Lease) bool { return other.ID == l.ID })
	})
}

func isOver(l serverdb.Lease) bool { return !time.Now().Before(l.Expires) }

// endLeases takes the chosen open leases out of both layers.
func (e *edit) endLeases(ctx context.Context, how string, chosen func(serverdb.Lease) bool) error {
	open, err := e.db.OpenLeases(ctx)
	for _, l := range slices.DeleteFunc(open, func(l serverdb.Lease) bool { return !chosen(l) }) {
		h, findErr := e.find(ctx, e.file, l.Name)
		if findErr == nil {
			findErr = e.remove(ctx, h, how)
		}
		err = cmp.Or(err, findErr)
	}
	return err
}

// closeLease completes the record of a lease whose user is being deleted in tx.
func closeLease(ctx context.Context, tx *serverdb.Store, id, how string) error {
	l, err := tx.Lease(ctx, id)
	if err != nil {
		return err
	}
	if l.Closed, l.EndedBy = time.Now(), how; isOver(l) {
		l.Closed, l.EndedBy, ctx = l.Expires, EndExpired, As(ctx, "")
	}
	return cmp.Or(tx.PutLease(ctx, l), tx.AddEvents(ctx, leaseEvent(ctx, audit.LeaseClosed, l)))
}

// EndLeases ends every lease, for a server that is stopping, and returns what it has to act on.
func (a *Access) EndLeases(ctx context.Context) (ipc.Changed, error) {
	e, err := a.locked(ctx, func(e *edit) error { return e.endLeases(ctx, EndShutdown, func(serverdb.Lease) bool { return true }) })
	return e.changed, err
}

// Tidy clears away what has lapsed, and returns when something next does, or the zero time.
func (a *Access) Tidy(ctx context.Context) (next time.Time, _ error) {
	leases, err := a.db.OpenLeases(ctx)
	if slices.ContainsFunc(leases, isOver) {
		if _, err = a.apply(ctx, func(ctx context.Context, e *edit) error { return e.endLeases(ctx, EndExpired, isOver) }); err == nil {
			leases, err = a.db.OpenLeases(ctx)
		}
	}
	invites, listErr := a.db.OpenInvites(ctx, "")
	if len(invites) > 0 {
		next = invites[0].Lapses
	}
	if len(leases) > 0 && (next.IsZero() || leases[0].Expires.Before(next)) {
		next = leases[0].Expires
	}
	ending, endErr := a.db.NextToEnd(ctx)
	if len(ending) > 0 && (next.IsZero() || ending[0].Ends.Before(next)) {
		next = ending[0].Ends
	}
	return next, cmp.Or(err, listErr, endErr, a.db.PruneInvites(ctx))
}
