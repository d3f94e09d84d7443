package access

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/bitrate"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// An Edit changes a user's grant. What is nil stays as it is.
type Edit struct {
	Ports       []target.Mapping // Ports replaces all of the user's ports.
	AddPorts    []target.Mapping
	RemovePorts []target.Mapping
	Expires     *time.Time // The zero time means never.
	Note        *string
	Accounts    []string // Accounts replaces all of the user's accounts.

	// Zero removes a limit.
	Rate        *bitrate.Rate
	MaxSessions *int
}

// IsEmpty reports whether the edit asks for nothing.
func (edit Edit) IsEmpty() bool {
	return !edit.changesLines() && !edit.changesLimits() && edit.Note == nil && edit.Accounts == nil
}

func (edit Edit) changesPorts() bool {
	return edit.Ports != nil || len(edit.AddPorts) > 0 || len(edit.RemovePorts) > 0
}

func (edit Edit) changesLines() bool { return edit.changesPorts() || edit.Expires != nil }

func (edit Edit) changesLimits() bool { return edit.Rate != nil || edit.MaxSessions != nil }

func (edit Edit) setsLimit() bool {
	return edit.Rate != nil && *edit.Rate != 0 || edit.MaxSessions != nil && *edit.MaxSessions != 0
}

// Edit changes each of a user's key lines, and keeps the options that were added to them by hand.
func (r *Registry) Edit(ctx context.Context, name string, edit Edit) (Outcome, error) {
	return r.updateUser(ctx, name, func(ctx context.Context, e *Editor) error {
		h, err := e.Find(ctx, name)
		if err != nil {
			return err
		}
		before := h.describe(nil, e.now())
		if err := e.checkEdit(h, before, edit); err != nil {
			return hint.Misuse(err)
		}
		e.warnOf(slices.Concat(edit.Ports, edit.AddPorts), edit.Accounts)
		lines := h.SaveLines(edit.applyToLine)
		if h.Managed {
			edit.applyToRecord(&h.Record, before.Ports)
		}
		if err := e.recordEdit(ctx, h, before); err != nil {
			return err
		}
		return e.updateLines(h, lines)
	})
}

func (e *Editor) recordEdit(ctx context.Context, h *Holder, before User) error {
	after := h.describeSaved(e.now())
	event := audit.Event{Kind: audit.UserEdited, User: h.Name, Detail: after.Summary()}
	event = event.WithChanges(changesTo(before, after)...)
	if !h.Managed {
		return e.db.Record(ctx, event)
	}
	return e.saveUser(ctx, h.Record, event)
}

// updateLines puts lines in the place of the holder's entries. A holder who has none, such as a suspended user, gets none.
func (e *Editor) updateLines(h *Holder, lines []string) error {
	if len(h.Entries) == 0 {
		return nil
	}
	return e.ReplaceLines(h.Entries, lines)
}

func (e *Editor) checkEdit(h *Holder, before User, edit Edit) error {
	if h.IsLease() {
		return errLease(h)
	}
	if h.Record.Kind == serverdb.SignedOn && changesSignOnTerms(before, edit) {
		return hint.New(h.Name+" signs on, and gets ports, accounts and an expiry anew each time",
			"change their roles at the provider, or sso_rules in tw.toml; to block them now: tw suspend user "+h.Name)
	}
	if err := e.checkLines(h, edit); err != nil {
		return err
	}
	if err := checkRemovedPorts(h, before, edit); err != nil {
		return err
	}
	changesNote := edit.Note != nil && *edit.Note != before.Note
	if !h.Managed {
		if err := e.checkEditByHand(h, edit, changesNote); err != nil {
			return err
		}
	}

	if err := e.checkAccounts(edit.Accounts, before.Accounts); err != nil {
		return err
	}
	if edit.Ports != nil || len(edit.AddPorts) > 0 {
		if err := e.CheckPorts(slices.Concat(edit.Ports, edit.AddPorts)); err != nil {
			return err
		}
	}
	if edit.Expires != nil {
		if err := e.CheckExpiry(*edit.Expires); err != nil {
			return err
		}
	}
	if changesNote {
		return CheckNote(*edit.Note)
	}
	return nil
}

// checkEditByHand refuses what would need a record, which a holder who was added by hand does not have.
func (e *Editor) checkEditByHand(h *Holder, edit Edit, changesNote bool) error {
	if len(edit.Accounts) > 0 {
		return hint.Wrap(fmt.Errorf("%q was added by hand, and can have no accounts", h.Name), "make a user with: tw create user")
	}
	if edit.setsLimit() {
		return hint.Wrap(fmt.Errorf("%q was added by hand, and can have no limits of its own", h.Name),
			"make a user with: tw create user")
	}
	if changesNote {
		return hint.Wrap(fmt.Errorf("%q was added by hand, and has no note", h.Name), "change its comment in "+e.keys.Path())
	}
	return nil
}

// changesSignOnTerms reports whether the edit would be undone by the user's next sign-on.
func changesSignOnTerms(before User, edit Edit) bool {
	changesPorts := edit.Ports != nil && !slices.Equal(keyfile.Permits(edit.Ports), keyfile.Permits(before.Ports))
	changesExpiry := edit.Expires != nil && !edit.Expires.Equal(before.Expires)
	changesAccounts := edit.Accounts != nil && !slices.Equal(edit.Accounts, before.Accounts)
	return changesPorts || len(edit.AddPorts) > 0 || len(edit.RemovePorts) > 0 || changesExpiry || changesAccounts
}

// checkLines reports whether the holder has the key lines that the edit needs, and whether they can be rewritten.
func (e *Editor) checkLines(h *Holder, edit Edit) error {
	lines := h.Lines()
	if len(lines) == 0 && !h.Managed {
		return hint.Wrap(fmt.Errorf("%q has no key line to change", h.Name), "make a user with: tw create user")
	}
	if len(lines) == 0 && edit.changesLines() {
		return hint.New(h.Name+" has certificates, whose ports are those of their authority",
			"see them with: tw list authorities")
	}
	for _, entry := range lines {
		if entry.Err != nil {
			return hint.Wrap(fmt.Errorf("%s, line %d: %w", e.keys.Path(), entry.Line, entry.Err), "fix that line first")
		}
	}
	return nil
}

// checkRemovedPorts makes sure that each port that is to go is really taken away, which a wildcard could prevent.
func checkRemovedPorts(h *Holder, before User, edit Edit) error {
	for _, m := range edit.RemovePorts {
		if target.Index(before.Ports, m.Target) < 0 {
			return hint.Wrap(fmt.Errorf("%s does not have port %s", h.Name, m.Short()),
				"name the port at the server, not the local one; see: tw show user "+h.Name)
		}
		for _, entry := range h.Lines() {
			if keyfile.Allows(edit.applyToLine(entry), m.Target) {
				return hint.Wrap(fmt.Errorf("%s would still reach port %s", h.Name, m.Short()),
					"name all the ports that should stay with --port")
			}
		}
	}
	return nil
}

func (edit Edit) applyToLine(entry *authkeys.Entry) *authkeys.Entry {
	if edit.changesPorts() {
		entry = entry.WithPermits(edit.applyToPermits(entry.Permits))
	}
	if edit.Expires != nil {
		entry = entry.WithExpiry(*edit.Expires)
	}
	return entry
}

func (edit Edit) applyToPermits(before []authkeys.Permit) []authkeys.Permit {
	permits := slices.Clone(before)
	if edit.Ports != nil {
		permits = keyfile.Permits(edit.Ports)
	}
	for _, added := range keyfile.Permits(edit.AddPorts) {
		if !slices.Contains(permits, added) {
			permits = append(permits, added)
		}
	}
	removed := keyfile.Permits(edit.RemovePorts)
	return slices.DeleteFunc(permits, func(p authkeys.Permit) bool { return slices.Contains(removed, p) })
}

func (edit Edit) applyToRecord(record *serverdb.User, portsBefore []target.Mapping) {
	if edit.Note != nil {
		record.Note = *edit.Note
	}
	if edit.Accounts != nil {
		record.Accounts = edit.Accounts
	}
	if edit.Rate != nil {
		record.Rate = int64(*edit.Rate)
	}
	if edit.MaxSessions != nil {
		record.MaxSessions = *edit.MaxSessions
	}
	if edit.Expires != nil {
		setUUIDExpiry(record, *edit.Expires)
	}

	// A port that is named again with no local port keeps the one that it had.
	kept := slices.DeleteFunc(slices.Clone(portsBefore), func(m target.Mapping) bool {
		removed := target.Index(edit.RemovePorts, m.Target) >= 0
		replaced := edit.Ports != nil && target.Index(edit.Ports, m.Target) < 0
		return removed || replaced
	})
	record.Ports = target.Join(target.Override(kept, slices.Concat(edit.Ports, edit.AddPorts)))
}
