package access

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/access/revocation"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/text/names"
)

// A GrantError says which of several grants cannot be made. None of them has been.
type GrantError struct {
	Index int
	Err   error
}

func (e *GrantError) Error() string { return e.Err.Error() }
func (e *GrantError) Unwrap() error { return e.Err }

// Create makes a user with a new UUID.
func (r *Registry) Create(ctx context.Context, g Grant, deliver Deliver) (Outcome, error) {
	result, err := r.CreateAll(ctx, []Grant{g}, deliver)
	if err != nil {
		return Outcome{}, err
	}
	return r.OutcomeFor(ctx, g.Name, result)
}

// CreateAll makes all of the users or none. A grant that is wrong gives a [GrantError].
func (r *Registry) CreateAll(ctx context.Context, grants []Grant, deliver Deliver) (Result, error) {
	return r.Update(ctx, func(ctx context.Context, e *Editor) error { return e.Create(ctx, grants, deliver) })
}

// CheckAll reports what [Registry.CreateAll] would object to, and changes nothing.
func (r *Registry) CheckAll(ctx context.Context, grants []Grant) error {
	_, err := r.Lock(ctx, func(e *Editor) error {
		issuer, err := e.newIssuer(ctx)
		if err != nil {
			return err
		}
		return issuer.checkGrants(ctx, grants)
	})
	return err
}

// CheckName reports whether a new user could be called name.
func (r *Registry) CheckName(ctx context.Context, name string) error {
	file, err := r.keys.Read()
	if err != nil {
		return err
	}
	h, err := r.find(ctx, file, name)
	if err != nil && !errors.Is(err, ErrNoUser) {
		return err
	}
	return checkName(name, h)
}

// checkName reports whether a new user could be called name. h is what goes by that name now, or nil.
func checkName(name string, h *Holder) error {
	if err := names.CheckUser(name); err != nil {
		return hint.Misuse(err)
	}
	if h == nil || h.isRevoked() {
		return nil
	}
	next := "change its ports with tw edit user, or its bundle with tw rotate user"
	if h.ByHand() {
		next = "first remove what goes by this one, which was added by hand or is newer than a backup: tw revoke user " + h.Name
	}
	return hint.Wrap(fmt.Errorf("user %q %w", h.Name, ErrExists), "pick another name; or "+next)
}

func (i *issuer) checkGrants(ctx context.Context, grants []Grant) error {
	var wanted []string
	for _, g := range grants {
		wanted = append(wanted, g.Name)
	}
	holders, err := i.holdersNamed(ctx, wanted)
	if err != nil {
		return err
	}
	for index, g := range grants {
		lower := strings.ToLower(g.Name)
		if err := i.checkGrant(ctx, g, holders[lower]); err != nil {
			return &GrantError{Index: index, Err: err}
		}
		holders[lower] = &Holder{Name: g.Name, Managed: true} // A later grant cannot have this name.
	}
	return nil
}

func (i *issuer) checkGrant(ctx context.Context, g Grant, namesake *Holder) error {
	if err := checkName(g.Name, namesake); err != nil {
		return err
	}
	if err := i.checkMayGrant(g.Name); err != nil {
		return err
	}
	// Only a user can take the place of a suspended name, so that the right to make leases lifts nothing.
	if i.revocations[revocation.User(g.Name)] || g.Kind == serverdb.Leased && i.revocations.RevokesUser(g.Name) {
		return hint.Misuse(hint.Wrap(fmt.Errorf("%q is on the revocation list", g.Name),
			"pick another name, or take its line out of "+i.revoked.Path()))
	}
	if err := i.checkTerms(g); err != nil {
		return hint.Misuse(err)
	}
	if err := i.checkGroupsOf(ctx, g); err != nil {
		return err
	}
	return i.check(ctx, g.Credential)
}

// checkGroupsOf reports whether a new user could be put into the groups of g.
func (i *issuer) checkGroupsOf(ctx context.Context, g Grant) error {
	if len(g.Groups) == 0 {
		return nil
	}
	if g.Kind == serverdb.Leased {
		return hint.Misuse(hint.New("a lease has fixed terms, and so is in no group", "name its ports"))
	}
	groups, err := i.groups.resolve(g.Groups)
	if err != nil {
		return hint.Misuse(err)
	}
	in := i.groups.inheritance(groups)
	if len(target.Union(g.Ports, in.ports)) > target.MaxPerUser {
		return hint.Misuse(ErrPortCount)
	}
	return checkInheritedAccounts(ctx, in.accounts)
}

// A creation is what a list of grants adds to each file.
type creation struct {
	records []serverdb.User
	leases  []serverdb.Lease
	lines   []string
	events  []audit.Event

	// staleRevocations are what an earlier user of the same name may have left on the revocation list.
	staleRevocations []revocation.Entry
	// newRevocations keep that user's certificates revoked in their place.
	newRevocations []revocation.Entry
}

// Create is [Registry.CreateAll] under the lock. The records are first stored as being created, and the one write of
// the key lines then decides for all of them, so that a crash leaves all or none.
func (e *Editor) Create(ctx context.Context, grants []Grant, deliver Deliver) error {
	issuer, err := e.newIssuer(ctx)
	if err != nil {
		return err
	}
	if err := issuer.checkGrants(ctx, grants); err != nil {
		return err
	}
	var c creation
	for index, g := range grants {
		if err := c.add(ctx, issuer, g, deliver); err != nil {
			return &GrantError{Index: index, Err: err}
		}
		e.warnOf(g.Ports, g.Accounts)
	}

	if err := issuer.save(ctx, c.records, c.leases); err != nil {
		return err
	}
	if err := e.AddLines(c.lines); err != nil {
		return err
	}
	if err := e.activate(ctx, c.records, c.events); err != nil {
		return err
	}
	e.inForce = true // A user who has no key line is in force from here on.
	if err := e.AddRevocations(c.newRevocations...); err != nil {
		return err
	}
	return e.RemoveRevocations(c.staleRevocations...)
}

// add issues and delivers the credential of one grant, and notes what is to be written for it.
func (c *creation) add(ctx context.Context, issuer *issuer, g Grant, deliver Deliver) error {
	record := serverdb.User{
		Name:    g.Name,
		Kind:    g.Kind,
		LeaseID: g.Lease.ID,
		Subject: g.Subject,
		State:   serverdb.Creating,
		Created: issuer.now(),
	}
	ports := g.applyTo(&record, issuer.groups)
	if g.Kind == serverdb.Leased {
		g.Credential.InviteFor = min(g.Credential.InviteFor, g.Expires.Sub(issuer.now()))
		c.leases = append(c.leases, g.Lease)
	}

	device, handover, err := issuer.issue(record, g.deviceName(), g.Credential, ports)
	if err != nil {
		return err
	}
	device.UUIDExpires = uuidExpiry(g.Kind, g.Expires)
	record.Devices = []serverdb.Device{device}
	if err := deliver(handover); err != nil {
		return err
	}
	if g.Kind != serverdb.Leased {
		c.staleRevocations = append(c.staleRevocations, revocation.Suspension(g.Name))
	}
	if device.Auth == serverdb.ByCertificate {
		if err := c.reopenPrincipal(ctx, issuer, g.Name); err != nil {
			return err
		}
	} else {
		record.Lines = g.lineFor(device, ports).Text
	}
	if device.Auth == serverdb.ByKey {
		c.lines = append(c.lines, record.Lines)
	}
	c.records = append(c.records, record)
	c.events = append(c.events, g.creationEvent(record, ports))
	return nil
}

// lineFor returns the key line of a new user's device. For an invite, it has a placeholder.
func (g Grant) lineFor(device serverdb.Device, ports []target.Mapping) *authkeys.Entry {
	entry := authkeys.NewEntry(keyOrPlaceholder(device), keyfile.DeviceComment(g.Name, device.Name))
	return entry.WithPermits(keyfile.Permits(ports)).WithExpiry(g.Expires)
}

func (g Grant) creationEvent(record serverdb.User, ports []target.Mapping) audit.Event {
	if g.Kind == serverdb.Leased {
		return LeaseEvent(audit.LeaseCreated, g.Lease, nil)
	}
	u := User{
		Certified: g.Credential.Kind == Certificate,
		Ports:     ports,
		Accounts:  record.AllAccounts(),
		Groups:    record.Groups,
		Expires:   g.Expires,
		Limits:    g.Limits,
	}
	return audit.Event{Kind: audit.UserCreated, User: g.Name, Detail: u.Summary()}
}

// activate puts users on the rosters, and records that they were created, all or none.
func (e *Editor) activate(ctx context.Context, records []serverdb.User, events []audit.Event) error {
	for i := range records {
		records[i].State = serverdb.Active
	}
	return e.db.Transact(ctx, func(tx *serverdb.DB) error {
		if err := tx.PutUsers(ctx, records...); err != nil {
			return err
		}
		return tx.Record(ctx, events...)
	})
}

// creationEvents returns the events that a command would have recorded, had it not been cut short.
func (e *Editor) creationEvents(records []serverdb.User) []audit.Event {
	var events []audit.Event
	for _, record := range records {
		h := Holder{Name: record.Name, Managed: true, Record: record}
		event := audit.Event{Kind: audit.UserCreated, User: record.Name, Detail: h.describe(nil, e.now()).Summary()}
		if h.IsLease() {
			event.Kind = audit.LeaseCreated
		}
		events = append(events, event)
	}
	return events
}

// recoverCreation settles the users whom a crash has left half created. Their key lines were to be written as one: if
// any is in the file they all exist, and otherwise none does.
func (e *Editor) recoverCreation(ctx context.Context) error {
	records, err := e.db.UsersIn(ctx, serverdb.Creating)
	if err != nil {
		return err
	}
	if len(records) == 0 {
		return nil
	}
	for _, record := range records {
		if keys := keysOf(record); len(keys) > 0 && len(e.file.Lookup(keys[0])) > 0 {
			return e.activate(audit.WithActor(ctx, "a command that was cut short"), records, e.creationEvents(records))
		}
	}
	return e.db.Transact(ctx, func(tx *serverdb.DB) error {
		for _, record := range records {
			if err := tx.DeleteUser(ctx, record.Name); err != nil {
				return err
			}
			if err := tx.DeleteLease(ctx, record.LeaseID); err != nil {
				return err
			}
		}
		return nil
	})
}
