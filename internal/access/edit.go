package access

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// An Edit changes a user's rights. What is nil stays as it is.
type Edit struct {
	Ports       []target.Mapping // in place of the user's
	AddPorts    []target.Mapping
	RemovePorts []target.Mapping
	Expires     *time.Time // the zero time: never
	Note        *string
	Accounts    []string // in place of the user's
}

// Edit changes each of a user's key lines, and keeps the options that were added to them by hand.
func (a *Access) Edit(ctx context.Context, name string, change Edit) (Outcome, error) {
	return a.change(ctx, audit.UserEdited, name, func(ctx context.Context, e *edit) error {
		h, err := e.find(ctx, e.file, name)
		if err != nil {
			return err
		}
		before := h.describe(nil, time.Now())
		if err := cmp.Or(h.notALease(), a.checkEdit(h, before, change)); err != nil {
			return hint.Misuse(err)
		}
		var lines []string
		for _, entry := range h.lines() {
			lines = append(lines, change.applyTo(entry).Text)
		}
		if h.row != nil {
			if change.Note != nil {
				h.row.Note = *change.Note
			}
			if change.Accounts != nil {
				h.row.Accounts = strings.Join(change.Accounts, " ")
			}
			if change.Expires != nil {
				endWith(h.row, *change.Expires)
			}
			h.row.Lines, h.row.Ports = joinLines(lines), target.Join(change.locals(before.Ports))
			if err := a.db.PutUser(ctx, *h.row); err != nil {
				return err
			}
		}
		if len(h.entries) == 0 {
			return nil
		}
		return e.rewrite(h.entries, lines)
	})
}

func (a *Access) checkEdit(h *holder, before User, change Edit) error {
	lines := h.lines()
	onlyNote := change.Ports == nil && len(change.AddPorts)+len(change.RemovePorts) == 0 && change.Expires == nil
	if len(lines) == 0 && h.row != nil && !onlyNote {
		return hint.New(h.name+" has certificates, whose ports are those of their authority", "see them with: tw list authorities")
	}
	if len(lines) == 0 && h.row == nil {
		return hint.Wrap(fmt.Errorf("%q has no key line to change", h.name), "make a user with: tw create user")
	}
	for _, entry := range lines {
		if entry.Err != nil {
			return hint.Wrap(fmt.Errorf("%s, line %d: %w", a.keys.Path, entry.Line, entry.Err), "mend that line first")
		}
	}
	for _, m := range change.RemovePorts {
		if target.Index(before.Ports, m.Target) < 0 {
			return hint.Wrap(fmt.Errorf("%s does not have port %s", h.name, m.Short()), "name the port at the server, not the local one; see: tw show user "+h.name)
		}
		if slices.ContainsFunc(lines, func(e *authkeys.Entry) bool { return change.applyTo(e).Allows(m.Host, m.Port) }) {
			return hint.Wrap(fmt.Errorf("%s would still reach port %s", h.name, m.Short()), "name all the ports that should stay with --port")
		}
	}
	if len(change.Accounts) > 0 && h.row == nil {
		return hint.Wrap(fmt.Errorf("%q was added by hand, and can have no accounts", h.name), "make a user with: tw create user")
	}
	problems := []error{checkAccounts(change.Accounts)}
	if granted := slices.Concat(change.Ports, change.AddPorts); change.Ports != nil || len(granted) > 0 {
		problems = append(problems, a.checkPorts(granted))
	}
	if change.Expires != nil {
		problems = append(problems, checkExpiry(*change.Expires))
	}
	if change.Note != nil && *change.Note != before.Note {
		if problems = append(problems, checkNote(*change.Note)); h.row == nil {
			return hint.Wrap(fmt.Errorf("%q was added by hand, and has no note", h.name), "change its comment in "+a.keys.Path)
		}
	}
	return cmp.Or(problems...)
}

func (change Edit) applyTo(entry *authkeys.Entry) *authkeys.Entry {
	if change.Ports != nil || len(change.AddPorts)+len(change.RemovePorts) > 0 {
		list := slices.Clone(entry.Permits)
		if change.Ports != nil {
			list = permits(change.Ports)
		}
		for _, p := range permits(change.AddPorts) {
			if !slices.Contains(list, p) {
				list = append(list, p)
			}
		}
		removed := permits(change.RemovePorts)
		entry = entry.WithPermits(slices.DeleteFunc(list, func(p authkeys.Permit) bool { return slices.Contains(removed, p) }))
	}
	if change.Expires != nil {
		entry = entry.WithExpiry(*change.Expires)
	}
	return entry
}

// locals returns the user's mappings after the change. A port that is named with no local port keeps the one it had.
func (change Edit) locals(before []target.Mapping) []target.Mapping {
	kept := slices.DeleteFunc(slices.Clone(before), func(m target.Mapping) bool {
		return target.Index(change.RemovePorts, m.Target) >= 0 || change.Ports != nil && target.Index(change.Ports, m.Target) < 0
	})
	return target.Override(kept, slices.Concat(change.Ports, change.AddPorts))
}
