package access

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/text/names"
)

const maxNote = 200

// ErrExists says that a name is taken.
var ErrExists = errors.New("exists already")

// A Request describes a user to make.
type Request struct {
	Name     string
	Ports    []target.Mapping
	Expires  time.Time // zero: never
	Note     string
	Accounts []string // on the host, for which the server signs certificates
	Proof

	lease   *serverdb.Lease
	subject string
}

// fill writes what is asked for into row. key is nil for a user who has no line.
func (req Request) fill(row *serverdb.User, key ssh.PublicKey, list []target.Mapping) {
	row.Ports, row.Note, row.Accounts, row.Subject = target.Join(list), req.Note, strings.Join(req.Accounts, " "), req.subject
	if key != nil {
		row.Lines = authkeys.NewEntry(key, req.Name+ownerSuffix).WithPermits(permits(list)).WithExpiry(req.Expires).Text
	}
	endWith(row, req.Expires)
}

// endWith has the UUID of a user who signs on end just after the key line, so that the server can still say why.
func endWith(row *serverdb.User, line time.Time) {
	if row.Ends = (time.Time{}); row.Subject != "" && !line.IsZero() {
		row.Ends = line.Add(time.Second)
	}
}

// CheckName reports whether a new user could be called name.
func (a *Access) CheckName(ctx context.Context, name string) error {
	if err := names.CheckUser(name); err != nil {
		return hint.Misuse(err)
	}
	u, err := a.User(ctx, name)
	switch {
	case errors.Is(err, ErrNoUser), err == nil && u.State == StateRevoked:
		return nil
	case err != nil:
		return err
	}
	return errTaken(u.Name, u.ByHand)
}

func errTaken(name string, byHand bool) error {
	next := "change its ports with tw edit user, or its bundle with tw rotate user"
	if byHand {
		next = "first remove what goes by this one, which was added by hand or is newer than a backup: tw revoke user " + name
	}
	return hint.Wrap(fmt.Errorf("user %q %w", name, ErrExists), "pick another name; or "+next)
}

// ReadPorts reads ports and service names as they were typed, and checks that a user could be granted them.
func (a *Access) ReadPorts(typed ...string) ([]target.Mapping, error) {
	list, err := a.Settings().Services.Parse(typed...)
	if err == nil {
		err = a.checkPorts(list)
	}
	return list, hint.Misuse(err)
}

func (a *Access) checkPorts(list []target.Mapping) error {
	if len(list) == 0 || len(list) > target.MaxPerUser {
		return hint.Wrap(fmt.Errorf("a user needs from 1 to %d ports", target.MaxPerUser), "name one, such as 5432")
	}
	for _, m := range list {
		if !m.Valid() || !m.IsLoopback() && !a.Settings().AllowTargets.Admits(m.Target, netip.Addr{}) {
			return hint.Wrap(fmt.Errorf("%s is neither on this host's loopback address nor in allow_targets", m.Target),
				fmt.Sprintf("name the port alone; or, for another host, add to tw.toml: allow_targets = [%q]", m.Host))
		}
	}
	return nil
}

func checkNote(note string) error {
	if len(note) > maxNote || display.Printable(note) != note {
		return hint.Wrap(errors.New("the note is too long, or has a control character"), fmt.Sprintf("write one line of up to %d bytes", maxNote))
	}
	return nil
}

func checkExpiry(end time.Time) error {
	if !end.IsZero() && !end.After(time.Now()) {
		return hint.New("the expiry is in the past", "name a later one")
	}
	return nil
}

// A RequestError says which of several requests cannot be met.
type RequestError struct {
	Index int
	Err   error
}

func (e *RequestError) Error() string { return e.Err.Error() }
func (e *RequestError) Unwrap() error { return e.Err }

// Create makes a user with a new UUID.
func (a *Access) Create(ctx context.Context, req Request, deliver Deliver) (Outcome, error) {
	out, err := a.CreateAll(ctx, []Request{req}, deliver)
	if err != nil {
		return out, err
	}
	return a.withUser(ctx, out, req.Name)
}

// CreateAll makes all of the users or none. The outcome has no user. A request that is wrong gives a [RequestError].
func (a *Access) CreateAll(ctx context.Context, reqs []Request, deliver Deliver) (Outcome, error) {
	return a.apply(ctx, func(ctx context.Context, e *edit) error { return e.create(ctx, reqs, deliver) })
}

// CheckAll reports what CreateAll would object to, and changes nothing.
func (a *Access) CheckAll(ctx context.Context, reqs []Request) error {
	_, err := a.locked(ctx, func(e *edit) error {
		_, err := e.checkRequests(ctx, reqs)
		return err
	})
	return err
}

func (e *edit) checkRequests(ctx context.Context, reqs []Request) (*issuer, error) {
	issuer, err := e.newIssuer(ctx)
	if err != nil {
		return nil, err
	}
	checkName := func(name string) error { return e.CheckName(ctx, name) }
	if len(reqs) > 1 { // one look at everyone, not one for each
		holders, err := e.holders(ctx)
		if err != nil {
			return nil, err
		}
		checkName = func(name string) error {
			if h := holders[strings.ToLower(name)]; h != nil && h.state("") != StateRevoked {
				return errTaken(h.name, h.row == nil)
			}
			holders[strings.ToLower(name)] = &holder{name: name, row: new(serverdb.User)}
			return hint.Misuse(names.CheckUser(name))
		}
	}
	for i, req := range reqs {
		rights := cmp.Or(e.checkPorts(req.Ports), checkExpiry(req.Expires))
		if req.Certificate && (len(req.Ports) > 0 || !req.Expires.IsZero()) {
			rights = hint.New("a certificate's ports are its authority's, and it has its own end", "leave out the ports and the expiry; see: tw create authority --help")
		} else if req.Certificate {
			rights = nil
		}
		if err := cmp.Or(checkName(req.Name), hint.Misuse(cmp.Or(rights, checkNote(req.Note), checkAccounts(req.Accounts))), issuer.check(ctx, req.Proof)); err != nil {
			return nil, &RequestError{i, err}
		}
	}
	return issuer, nil
}

func (e *edit) create(ctx context.Context, reqs []Request, deliver Deliver) error {
	issuer, err := e.checkRequests(ctx, reqs)
	if err != nil {
		return err
	}
	rows, events := make([]serverdb.User, len(reqs)), make([]audit.Event, len(reqs))
	var lines, unbarred []string
	for i, req := range reqs {
		if req.lease != nil {
			req.Invite = min(req.Invite, time.Until(req.Expires))
		}
		list := target.Assign(req.Ports)
		rows[i] = serverdb.User{Name: req.Name, State: serverdb.Making, Created: time.Now()}
		key, err := issuer.issue(&rows[i], req.Proof, list, deliver)
		if err != nil {
			return &RequestError{i, err}
		}
		req.fill(&rows[i], key, list)
		made := User{Ports: list, Expires: req.Expires, Accounts: req.Accounts}
		if req.Certificate {
			made.Certified, unbarred = true, append(unbarred, principalBar(req.Name), suspensionBar(req.Name))
		}
		if rows[i].Proof == serverdb.ByKey {
			lines = append(lines, rows[i].Lines)
		}
		events[i] = audit.Event{Time: time.Now(), Kind: audit.UserCreated, Actor: Actor(ctx), User: req.Name, Detail: made.Rights()}
		if req.lease != nil {
			rows[i].Lease, events[i] = req.lease.ID, leaseEvent(ctx, audit.LeaseCreated, *req.lease)
			issuer.leases = append(issuer.leases, *req.lease)
		}
	}
	if err := issuer.save(ctx, rows...); err != nil {
		return err
	}
	if err := e.rewrite(nil, lines); err != nil {
		return err
	}
	if err := e.settle(ctx, rows, true); err != nil {
		return err
	}
	return cmp.Or(e.setBars(false, unbarred...), e.db.AddEvents(ctx, events...))
}

func permits(list []target.Mapping) []authkeys.Permit {
	all := make([]authkeys.Permit, len(list))
	for i, m := range list {
		all[i] = authkeys.Permit{Host: m.Host, Port: m.Port}
	}
	return all
}
