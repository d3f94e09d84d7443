package access

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/dates"
)

// A State sums up a user in one word.
type State string

// The states of a user.
const (
	StateActive    State = "active"
	StateInvited   State = "invited"
	StateLapsed    State = "invite lapsed"
	StateExpired   State = "expired"
	StateSuspended State = "suspended"
	StateRemoved   State = "removed at the relay"
	StateNoKey     State = "no key"  // its line is gone or damaged
	StateRevoked   State = "revoked" // listed only until every relay has confirmed it
)

// States lists them all.
var States = []State{StateActive, StateInvited, StateLapsed, StateExpired, StateSuspended, StateRemoved, StateNoKey, StateRevoked}

// What one layer has of a user.
const (
	LayerPresent     = "present"
	LayerAbsent      = "absent"
	LayerExpired     = "expired"     // layer 2 only
	LayerDamaged     = "damaged"     // layer 2 only
	LayerCertificate = "certificate" // layer 2 only: it is up to an authority's line
	LayerAdding      = "adding"      // layer 1 only: pending
	LayerRemoving    = "removing"    // layer 1 only: pending
)

// A User is a user as operators see one. It holds no secret.
type User struct {
	Name        string           `json:"name"`
	State       State            `json:"state"`
	ByHand      bool             `json:"by_hand"`
	Certified   bool             `json:"certificate"` // the user logs in with certificates, and has no ports of their own
	Ports       []target.Mapping `json:"ports"`
	Accounts    []string         `json:"accounts,omitempty"`
	Wildcards   []string         `json:"wildcards,omitempty"` // permitopen values that name no single target
	Expires     time.Time        `json:"expires,omitzero"`
	Fingerprint string           `json:"fingerprint,omitempty"`
	Note        string           `json:"note,omitempty"` // for a key added by hand, its comment
	Created     time.Time        `json:"created,omitzero"`
	LastSeen    time.Time        `json:"last_seen,omitzero"`
	Key         string           `json:"key"`     // layer 2
	Relays      []AtRelay        `json:"relays"`  // layer 1
	Pending     []string         `json:"pending"` // the relays that have a change to confirm
}

// AtRelay is what one relay has of a user.
type AtRelay struct {
	Relay string `json:"relay"`
	UUID  string `json:"uuid"` // one of the Layer values
}

// Reach lists, for people, what the user may reach.
func (u User) Reach() string {
	if u.Certified {
		return "by certificate"
	}
	all := u.Wildcards
	if len(u.Ports) > 0 {
		all = append([]string{target.Join(u.Ports)}, all...)
	}
	return strings.Join(all, ", ")
}

// Rights sums up, for people, what the user may reach and until when.
func (u User) Rights() string {
	text := "ports " + cmp.Or(u.Reach(), "none")
	if len(u.Accounts) > 0 {
		text += "; accounts " + strings.Join(u.Accounts, ", ")
	}
	if !u.Expires.IsZero() {
		text += "; expires " + dates.Format(u.Expires)
	}
	return text
}

func newUser(name string, state State) User {
	return User{Name: name, State: state, Key: LayerAbsent, Ports: []target.Mapping{}, Relays: []AtRelay{}, Pending: []string{}}
}

// User returns one user.
func (a *Access) User(ctx context.Context, name string) (User, error) {
	file, err := a.keys.Read()
	if err != nil {
		return User{}, err
	}
	h, err := a.find(ctx, file, name)
	if err != nil {
		return User{}, err
	}
	relays, err := a.Relays(ctx)
	return h.describe(relays, time.Now()), err
}

// Users returns every user by name, with the keys and UUIDs that were added by hand, and without leases.
func (a *Access) Users(ctx context.Context) ([]User, error) {
	holders, err := a.holders(ctx)
	if err != nil {
		return nil, err
	}
	relays, err := a.Relays(ctx)
	if err != nil {
		return nil, err
	}
	order := make([]string, 0, len(holders))
	for name, h := range holders {
		if !h.isLease() {
			order = append(order, name)
		}
	}
	slices.Sort(order)
	users, now := make([]User, len(order)), time.Now()
	for i, name := range order {
		users[i] = holders[name].describe(relays, now)
	}
	return users, nil
}

// holders returns every holder by its name in lower case.
func (a *Access) holders(ctx context.Context) (map[string]*holder, error) {
	var file *authkeys.File
	var placements []serverdb.Placement
	var fileErr, placementsErr error
	var reading sync.WaitGroup // with thousands of users, these three take most of a page's time
	reading.Go(func() { file, fileErr = a.keys.Read() })
	reading.Go(func() { placements, placementsErr = a.db.Placements(ctx) })
	rows, err := a.db.Users(ctx)
	reading.Wait()
	if err = cmp.Or(fileErr, err, placementsErr); err != nil {
		return nil, err
	}
	holders, byKey := make(map[string]*holder, len(rows)), make(map[string]*holder, len(rows))
	named := func(name string) *holder {
		id := strings.ToLower(name)
		if holders[id] == nil {
			holders[id] = &holder{name: name}
		}
		return holders[id]
	}
	for i, row := range rows {
		if row.State != serverdb.Making {
			h := named(row.Name)
			h.row, byKey[row.Key] = &rows[i], h
		}
	}
	invites, err := a.db.OpenInvites(ctx, "")
	if err != nil {
		return nil, err
	}
	for i, invite := range invites {
		if h := holders[strings.ToLower(invite.Name)]; h != nil {
			h.invite = &invites[i]
		}
	}
	for _, e := range file.Entries() {
		if e.Key == nil || e.Authority {
			continue
		}
		var h *holder
		if Owner(e) == "" {
			h = byKey[sshkey.Text(e.Key)]
		}
		if h == nil {
			h = named(NameOf(e))
		}
		h.entries = append(h.entries, e)
	}
	for _, p := range placements {
		h := named(p.Name)
		h.placements = append(h.placements, p)
	}
	return holders, nil
}
