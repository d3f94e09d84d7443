package access

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/expiry"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/keypair"
	"github.com/tw-tunnel/tw/internal/names"
	"github.com/tw-tunnel/tw/internal/ports"
	"github.com/tw-tunnel/tw/internal/store"
)

// A State sums up a user in one word.
type State string

// The states of a user.
const (
	StateActive    State = "active"
	StateExpired   State = "expired"
	StateSuspended State = "suspended"
	StateRemoved   State = "removed at the relay"
	StateNoKey     State = "no key"  // its line is gone or damaged
	StateRevoked   State = "revoked" // listed only until every relay has confirmed it
)

// States lists them all.
var States = []State{StateActive, StateExpired, StateSuspended, StateRemoved, StateNoKey, StateRevoked}

// What one layer has of a user.
const (
	LayerPresent  = "present"
	LayerAbsent   = "absent"
	LayerExpired  = "expired"  // layer 2 only
	LayerDamaged  = "damaged"  // layer 2 only
	LayerAdding   = "adding"   // layer 1 only: pending
	LayerRemoving = "removing" // layer 1 only: pending
)

// A User is a user as operators see one. It holds no secret.
type User struct {
	Name        string          `json:"name"`
	State       State           `json:"state"`
	ByHand      bool            `json:"by_hand"`
	Ports       []ports.Mapping `json:"ports"`
	Wildcards   []string        `json:"wildcards,omitempty"` // permitopen values that name no single target
	Expires     time.Time       `json:"expires,omitzero"`
	Fingerprint string          `json:"fingerprint,omitempty"`
	Note        string          `json:"note,omitempty"` // for a key added by hand, its comment
	Created     time.Time       `json:"created,omitzero"`
	LastSeen    time.Time       `json:"last_seen,omitzero"`
	Key         string          `json:"key"`     // layer 2
	Relays      []AtRelay       `json:"relays"`  // layer 1
	Pending     []string        `json:"pending"` // the relays that have a change to confirm
}

// AtRelay is what one relay has of a user.
type AtRelay struct {
	Relay string `json:"relay"`
	UUID  string `json:"uuid"` // one of the Layer values
}

// Reach lists, for people, what the user may reach.
func (u User) Reach() string {
	all := u.Wildcards
	if len(u.Ports) > 0 {
		all = append([]string{ports.Join(u.Ports)}, all...)
	}
	return strings.Join(all, ", ")
}

// Rights sums up, for people, what the user may reach and until when.
func (u User) Rights() string {
	text := "ports " + cmp.Or(u.Reach(), "none")
	if !u.Expires.IsZero() {
		text += "; expires " + expiry.Format(u.Expires)
	}
	return text
}

func newUser(name string, state State) User {
	return User{Name: name, State: state, Key: LayerAbsent, Ports: []ports.Mapping{}, Relays: []AtRelay{}, Pending: []string{}}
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

// Users returns every user by name, with the keys and UUIDs that were added by hand.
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
	for name := range holders {
		order = append(order, name)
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
	file, err := a.keys.Read()
	if err != nil {
		return nil, err
	}
	rows, err := a.db.Users(ctx)
	if err != nil {
		return nil, err
	}
	placements, err := a.db.Placements(ctx)
	if err != nil {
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
		if row.State != store.Making {
			h := named(row.Name)
			h.row, byKey[row.Key] = &rows[i], h
		}
	}
	for _, e := range file.Entries() {
		if e.Key == nil {
			continue
		}
		var h *holder
		if Owner(e) == "" {
			h = byKey[keypair.Text(e.Key)]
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

func (h *holder) describe(relays []store.Relay, now time.Time) User {
	u := newUser(h.name, StateActive)
	u.ByHand = h.row == nil && h.byHand()
	locals := ""
	if h.row != nil {
		u.Note, u.Created, u.LastSeen, locals = h.row.Note, h.row.Created, h.row.LastSeen, h.row.Ports
	}
	if lines := h.lines(); len(lines) > 0 {
		// The line that counts is the first that works, as at a login.
		e := lines[max(0, slices.IndexFunc(lines, func(e *authkeys.Entry) bool { return keyState(e, now) == LayerPresent }))]
		u.Fingerprint, u.Expires = ssh.FingerprintSHA256(e.Key), e.Expires
		u.Ports, u.Wildcards = mappings(e, locals)
		if len(h.entries) > 0 {
			u.Key = keyState(e, now)
		}
		if u.ByHand && Owner(e) == "" {
			u.Note = names.Clip(e.Comment, maxNote)
		}
	}
	for _, r := range relays {
		at := AtRelay{r.Name(), h.uuidState(r.ID)}
		if u.Relays = append(u.Relays, at); at.UUID == LayerAdding || at.UUID == LayerRemoving {
			u.Pending = append(u.Pending, at.Relay)
		}
	}
	switch {
	case h.row == nil && !u.ByHand:
		u.State = StateRevoked
	case h.row != nil && h.row.State == store.Suspended:
		u.State = StateSuspended
	case h.row != nil && h.row.State == store.Removed:
		u.State = StateRemoved
	case u.Key == LayerExpired:
		u.State = StateExpired
	case u.Key != LayerPresent:
		u.State = StateNoKey
	}
	return u
}

func keyState(e *authkeys.Entry, now time.Time) string {
	switch {
	case e.Err != nil:
		return LayerDamaged
	case !e.Expires.IsZero() && !now.Before(e.Expires):
		return LayerExpired
	}
	return LayerPresent
}

func (h *holder) uuidState(relay int64) string {
	active := h.row != nil && h.row.State == store.Active
	state := LayerAbsent
	if active {
		state = LayerAdding
	}
	for _, p := range h.placements {
		switch own := active && p.UUID == h.row.UUID; {
		case p.Relay != relay:
		case own && p.State == store.Confirmed, !active && p.State == store.Manual:
			state = LayerPresent
		case !own && p.State != store.Manual:
			return LayerRemoving
		}
	}
	return state
}

// mappings returns the single targets that e permits, with the local ports that locals has for them.
func mappings(e *authkeys.Entry, locals string) (list []ports.Mapping, wildcards []string) {
	chosen, _ := ports.Parse(locals) // ports.Join wrote it
	list = []ports.Mapping{}
	for _, p := range e.Permits {
		m := ports.Mapping{Target: ports.Target{Host: p.Host, Port: p.Port}}
		if m.Host == "*" {
			m.Host = ports.Loopback
		}
		if p.Host == "*" || p.Port == 0 {
			wildcards = append(wildcards, names.Printable(p.String()))
		}
		if i := ports.Index(chosen, m.Target); i >= 0 {
			m.Local = chosen[i].Local
		}
		if p.Port != 0 && m.Valid() && ports.Index(list, m.Target) < 0 {
			list = append(list, m)
		}
	}
	return ports.Assign(list), wildcards
}

// PortsOf returns the ports that a client should open, for the user who logged in under e.
func (a *Access) PortsOf(ctx context.Context, name string, e *authkeys.Entry) []ports.Mapping {
	row, _ := a.db.User(ctx, name) // without a row, each target gets its default local port
	list, _ := mappings(e, row.Ports)
	return list
}
