package access

import (
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
)

// describe returns the holder as operators see it, with what each of relays has of it.
func (h *Holder) describe(relays []serverdb.Relay, now time.Time) User {
	u := User{
		Name:      h.Name,
		ByHand:    h.ByHand(),
		Certified: h.Record.Auth == serverdb.ByCertificate,
		Ports:     []target.Mapping{},
		Accounts:  h.Record.Accounts,
		Note:      h.Record.Note,
		Created:   h.Record.Created,
		LastSeen:  h.Record.LastSeen,
		Limits:    limitsIn(h.Record),
		Key:       LayerAbsent,
		Relays:    []AtRelay{},
		Pending:   []string{},
	}
	entry := h.decisiveLine(now)
	if entry != nil {
		u.Ports = keyfile.Mappings(entry, h.Record.Ports)
		u.Wildcards = keyfile.Wildcards(entry)
		u.Expires = entry.Expires
		if h.Record.Auth != serverdb.ByInvite { // An invite's line has only a placeholder.
			u.Fingerprint = ssh.FingerprintSHA256(entry.Key)
		}
		if u.ByHand && keyfile.Owner(entry) == "" {
			u.Note = display.Clip(entry.Comment, MaxNote)
		}
	}
	switch {
	case len(h.Entries) > 0:
		u.Key = lineState(entry, now)
	case u.Certified && h.Record.State == serverdb.Active:
		u.Key = LayerCertificate
	}
	u.State = h.state(u.Key)

	for _, relay := range relays {
		state := h.uuidState(relay.ID)
		u.Relays = append(u.Relays, AtRelay{Relay: relay.Name(), UUID: state})
		if state == LayerAdding || state == LayerRemoving {
			u.Pending = append(u.Pending, relay.Name())
		}
	}
	return u
}

// decisiveLine returns the first of the holder's lines that works, which is the one that a login would take.
// Failing that it returns the first line, or nil if there is none.
func (h *Holder) decisiveLine(now time.Time) *authkeys.Entry {
	lines := h.Lines()
	if len(lines) == 0 {
		return nil
	}
	for _, entry := range lines {
		if lineState(entry, now) == LayerPresent {
			return entry
		}
	}
	return lines[0]
}

// ports returns what the holder's decisive line grants, with the local ports that the operator has chosen.
func (h *Holder) ports(now time.Time) []target.Mapping { return h.describe(nil, now).Ports }

func lineState(e *authkeys.Entry, now time.Time) LayerState {
	switch {
	case e.Err != nil:
		return LayerDamaged
	case keyfile.HasExpired(e, now):
		return LayerExpired
	}
	return LayerPresent
}

func (h *Holder) state(key LayerState) State {
	switch {
	case h.isRevoked():
		return StateRevoked
	case h.Record.State == serverdb.Suspended, h.Record.State == serverdb.Restored:
		return StateSuspended
	case h.Record.State == serverdb.Removed:
		return StateRemoved
	case h.Record.Auth == serverdb.ByInvite && h.invite != nil:
		return StateInvited
	case h.Record.Auth == serverdb.ByInvite:
		return StateInviteExpired
	case key == LayerExpired:
		return StateExpired
	case key == LayerPresent, key == LayerCertificate:
		return StateActive
	}
	return StateNoKey
}

// uuidState returns what one relay has of the holder.
func (h *Holder) uuidState(relay int64) LayerState {
	if h.Record.State == serverdb.Restored { // Nothing is asked of the relay, and nothing is known.
		return LayerAbsent
	}
	current, hasUUID := h.currentUUID()
	state := LayerAbsent
	if hasUUID {
		state = LayerAdding
	}
	for _, entry := range h.Roster {
		if entry.Relay != relay {
			continue
		}
		switch {
		case entry.State == serverdb.Manual:
			if !hasUUID {
				state = LayerPresent
			}
		case !h.OnRoster(entry.UUID):
			return LayerRemoving
		case entry.UUID == current && entry.State == serverdb.Confirmed:
			state = LayerPresent
		}
	}
	return state
}
