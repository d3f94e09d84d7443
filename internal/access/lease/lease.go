// Package lease gives access for one job, which ends by itself.
//
// A lease is a user with a record of its own. It is granted and removed as any user is, and its key line has its end,
// so that it ends even while nothing here runs. This package adds the limits, the record and the doors. Start with
// [Leases.Create].
package lease

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/request"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/dates"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/door"
)

// DefaultDuration is how long a lease lasts unless another end is asked for.
const DefaultDuration = 30 * time.Minute

// These errors say why a lease cannot be had.
var (
	ErrNotFound = errors.New("there is no such lease")
	ErrFull     = errors.New("as many leases are open as max_leases allows")
	ErrClosed   = errors.New("the lease has ended")
)

// Policy is what the server's settings say of leases.
type Policy struct {
	MaxDuration time.Duration // MaxDuration bounds a lease together with its extensions.
	MaxOpen     int
	MeshDoor    bool // The server has an address for the mesh door.
}

// Leases are the leases of one server.
type Leases struct {
	registry *access.Registry
	db       *serverdb.DB
	parser   request.Parser
	policy   func() Policy
}

// New returns the leases in the parser's registry. policy is asked at each change.
func New(parser request.Parser, policy func() Policy) *Leases {
	return &Leases{registry: parser.Registry, db: parser.Registry.DB(), parser: parser, policy: policy}
}

// An Outcome says what a change to a lease has really done.
type Outcome struct {
	Lease   Lease    `json:"lease"`
	Capped  bool     `json:"capped"` // A later end was asked for than max_lease allows.
	Repeat  bool     `json:"repeat"` // The change had been made before, so nothing was done.
	Pending []string `json:"pending"`
	access.Result
}

// Remarks returns what there is to say beyond the lease itself.
func (o Outcome) Remarks() []string {
	var remarks []string
	if o.Capped {
		remarks = append(remarks, "That is less than was asked for: max_lease caps it.")
	}
	return append(remarks, o.Result.Remarks(o.Pending)...)
}

// A change is what an edit has done to the lease with that ID.
type change struct {
	id     string
	capped bool
	repeat bool
}

// update ends the leases that have expired, runs edit, and describes its lease afterwards.
func (ls *Leases) update(ctx context.Context, edit func(context.Context, *access.Editor) (change, error)) (Outcome, error) {
	// Expired leases are first ended in a change of their own, so that an error from edit is reported by itself.
	// Whatever fails here, or expires meanwhile, is ended under the same lock as edit.
	_, _ = ls.Expire(ctx)

	var done change
	result, err := ls.registry.Update(ctx, func(ctx context.Context, e *access.Editor) (err error) {
		if err := ls.endExpired(ctx, e); err != nil {
			return err
		}
		done, err = edit(ctx, e)
		return err
	})
	if err != nil {
		return Outcome{}, err
	}
	return ls.outcome(ctx, done, result)
}

// outcome describes a lease after a change that has had that result. It works even if ctx has ended.
func (ls *Leases) outcome(ctx context.Context, done change, result access.Result) (Outcome, error) {
	ctx = context.WithoutCancel(ctx)
	l, err := ls.Get(ctx, done.id)
	if err != nil {
		return Outcome{}, &access.IncompleteError{Err: err}
	}
	user, err := ls.registry.OutcomeFor(ctx, l.Name, result)
	if err != nil {
		return Outcome{}, err
	}
	return Outcome{Lease: l, Capped: done.capped, Repeat: done.repeat, Pending: user.User.Pending, Result: result}, nil
}

// Create makes a lease. With the ID of an earlier one, it returns that as it is now, and delivers nothing. The rest
// of the request then does not count, since its end may be past by now.
func (ls *Leases) Create(ctx context.Context, req request.Request, deliver access.Deliver) (Outcome, error) {
	id := strings.ToLower(req.Lease.ID)
	if id == "" {
		id = newID()
	}
	if !door.IsLeaseID(id) {
		return Outcome{}, hint.Misuse(hint.New("a lease's id is 64 hex digits", "leave it out for a random one"))
	}
	outlastsEnd := false
	outcome, err := ls.update(ctx, func(ctx context.Context, e *access.Editor) (change, error) {
		_, err := ls.db.Lease(ctx, id)
		if err == nil {
			return change{id: id, repeat: true}, nil
		}
		if !errors.Is(err, serverdb.ErrNotFound) {
			return change{}, err
		}
		g, err := ls.parser.Lease(req)
		if err != nil {
			return change{}, err
		}
		capped := ls.complete(ctx, &g, id)
		if err := ls.check(ctx, g); err != nil {
			return change{}, err
		}
		idle := g.Lease.Idle()
		outlastsEnd = idle > 0 && idle >= g.Expires.Sub(ls.parser.Registry.Now())
		return change{id: id, capped: capped}, e.Create(ctx, []access.Grant{g}, deliver)
	})
	if err == nil && outlastsEnd {
		outcome.Warnings = append(outcome.Warnings,
			"the lease ends before its idle time can pass, so that has no effect unless the lease is extended")
	}
	return outcome, err
}

func newID() string {
	var id [32]byte
	_, _ = rand.Read(id[:]) // It cannot fail.
	return hex.EncodeToString(id[:])
}

// complete gives g its name, its end and its record. It reports whether the end is earlier than the one asked for.
func (ls *Leases) complete(ctx context.Context, g *access.Grant, id string) (capped bool) {
	now := ls.registry.Now()
	if g.Name == "" {
		g.Name = "lease-" + id[:shortIDLength]
	}
	if g.Expires.IsZero() {
		g.Expires, _ = ls.limitEnd(now, now.Add(DefaultDuration))
	} else {
		g.Expires, capped = ls.limitEnd(now, g.Expires)
	}
	g.Lease.ID = id
	g.Lease.Name = g.Name
	g.Lease.By = audit.Actor(ctx)
	g.Lease.Created = now
	g.Lease.Expires = g.Expires
	return capped
}

// limitEnd returns end, or the latest that a lease made at start may have. A key line has whole seconds.
func (ls *Leases) limitEnd(start, end time.Time) (limited time.Time, capped bool) {
	latest := roundUp(start.Add(ls.policy().MaxDuration))
	if end.After(latest) {
		return latest, true
	}
	return roundUp(end), false
}

func roundUp(t time.Time) time.Time { return t.Add(time.Second - 1).Truncate(time.Second) }

func (ls *Leases) check(ctx context.Context, g access.Grant) error {
	for _, m := range g.Ports {
		if len(g.Lease.Doors) > 0 && m.Kind != target.TCP && m.Kind != target.Unix && !m.Kind.IsDesktop() {
			return hint.Misuse(hint.New(m.Short()+" needs tw connect, and no door can carry it",
				"leave out the doors, or that port"))
		}
	}
	if err := ls.checkDoors(ctx, g.Lease); err != nil {
		return hint.Misuse(err)
	}
	if g.Credential.Kind == access.Invite && len(g.Lease.Doors) > 0 {
		return hint.Misuse(hint.New("a door is for those without tw, and only tw can use an invite",
			"give their public key, or make a bundle"))
	}
	open, err := ls.db.OpenLeases(ctx)
	if err != nil {
		return err
	}
	for _, other := range open {
		if strings.EqualFold(other.Name, g.Name) {
			return hint.Wrap(fmt.Errorf("an open lease called %q %w", g.Name, access.ErrExists),
				"pick another name, or give it more time with: tw extend lease")
		}
	}
	if len(open) >= ls.policy().MaxOpen {
		return hint.Wrap(fmt.Errorf("%w (%d)", ErrFull, len(open)),
			"revoke one, wait for one to end, or raise max_leases in tw.toml")
	}
	return nil
}

// Extend gives a lease more time. more is a duration to add to its end, or a date for its new end, as it was typed.
func (ls *Leases) Extend(ctx context.Context, which, more string) (Outcome, error) {
	later, err := dates.ParseExtension(more)
	if err != nil {
		return Outcome{}, hint.Misuse(err)
	}
	return ls.update(ctx, func(ctx context.Context, e *access.Editor) (change, error) {
		l, err := ls.find(ctx, which)
		if err != nil {
			return change{}, err
		}
		if l.IsClosed() {
			return change{}, hint.Wrap(ErrClosed, "make another with: tw create lease")
		}
		asked := later(l.Expires)
		if !asked.After(l.Expires) {
			return change{}, hint.Misuse(hint.New("that is no later than the lease's end",
				"name a later one, or end it now with: tw revoke lease"))
		}
		end, capped := ls.limitEnd(l.Created, asked)
		if !end.After(l.Expires) { // The lease is at max_lease, or that has been lowered since.
			return change{id: l.ID, capped: capped, repeat: true}, nil
		}
		h, err := e.Find(ctx, l.Name)
		if err != nil {
			return change{}, err
		}
		if !h.IsLease() {
			return change{}, ErrClosed
		}
		l.Expires = end
		return change{id: l.ID, capped: capped}, e.ExtendLease(ctx, h, l)
	})
}
