package access

import (
	"context"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
)

func (h *holder) describe(relays []serverdb.Relay, now time.Time) User {
	u := newUser(h.name, StateActive)
	u.ByHand = h.row == nil && h.byHand()
	locals := ""
	if h.row != nil {
		u.Note, u.Created, u.LastSeen, locals = h.row.Note, h.row.Created, h.row.LastSeen, h.row.Ports
		u.Accounts = strings.Fields(h.row.Accounts)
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
			u.Note = display.Clip(e.Comment, maxNote)
		}
	}
	for _, r := range relays {
		at := AtRelay{r.Name(), h.uuidState(r.ID)}
		if u.Relays = append(u.Relays, at); at.UUID == LayerAdding || at.UUID == LayerRemoving {
			u.Pending = append(u.Pending, at.Relay)
		}
	}
	if h.row != nil && h.row.Proof == serverdb.ByInvite {
		u.Fingerprint = "" // a stand-in's
	}
	u.Certified = h.row != nil && h.row.Proof == serverdb.ByCertificate
	if u.Certified && h.row.State == serverdb.Active && len(h.entries) == 0 {
		u.Key = LayerCertificate
	}
	u.State = h.state(u.Key)
	return u
}

func (h *holder) state(key string) State {
	switch {
	case h.row == nil && !h.byHand():
		return StateRevoked
	case h.row != nil && (h.row.State == serverdb.Suspended || h.row.State == serverdb.Restored):
		return StateSuspended
	case h.row != nil && h.row.State == serverdb.Removed:
		return StateRemoved
	case h.row != nil && h.row.Proof == serverdb.ByInvite && h.invite != nil:
		return StateInvited
	case h.row != nil && h.row.Proof == serverdb.ByInvite:
		return StateLapsed
	case key == LayerExpired:
		return StateExpired
	case key != LayerPresent && key != LayerCertificate:
		return StateNoKey
	}
	return StateActive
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
	active := h.uuid() != cred.UUID{}
	state := LayerAbsent
	if h.row != nil && h.row.State == serverdb.Restored { // nothing is asked of the relay, and nothing is known
		return state
	} else if active {
		state = LayerAdding
	}
	for _, p := range h.placements {
		switch own := active && p.UUID == h.uuid(); {
		case p.Relay != relay:
		case own && p.State == serverdb.Confirmed, !active && p.State == serverdb.Manual:
			state = LayerPresent
		case !h.wants(p.UUID) && p.State != serverdb.Manual:
			return LayerRemoving
		}
	}
	return state
}

// mappings returns the single targets that e permits, with the local ports that locals has for them.
func mappings(e *authkeys.Entry, locals string) (list []target.Mapping, wildcards []string) {
	chosen, _ := target.Parse(locals) // target.Join wrote it
	list = []target.Mapping{}
	for _, p := range e.Permits {
		m := target.Mapping{Target: target.Target{Host: p.Host, Port: p.Port}}
		if m.Host == "*" {
			m.Host = target.Loopback
		}
		if p.Host == "*" || p.Port == 0 {
			wildcards = append(wildcards, display.Printable(p.String()))
		}
		if i := target.Index(chosen, m.Target); i >= 0 {
			m.Local = chosen[i].Local
		}
		if p.Port != 0 && m.Valid() && target.Index(list, m.Target) < 0 {
			list = append(list, m)
		}
	}
	return target.Assign(list), wildcards
}

// PortsOf returns the ports that a client should open, for the user who logged in under e.
func (a *Access) PortsOf(ctx context.Context, name string, e *authkeys.Entry) []target.Mapping {
	row, _ := a.db.User(ctx, name) // without a row, each target gets its default local port
	list, _ := mappings(e, row.Ports)
	return list
}
