// Package restore keeps a backup from bringing back access that has been ended since.
//
// A backup knows nothing of later changes. A relay does, since it keeps a digest of each user's rights. So [Hold]
// suspends every user, and [Release] resumes those for whom every joined relay has the digest of the rights in the
// backup. Whatever no relay can speak for is switched off, and left to the operator.
package restore

import (
	"context"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/access/revocation"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
)

const actor = "a restore"

// Held counts what a restore has switched off.
type Held struct {
	Users  int `json:"users"`  // Users are suspended until the relays confirm them.
	Lines  int `json:"lines"`  // Lines of authorities, and of keys added by hand, are commented out.
	Tokens int `json:"tokens"` // Tokens are revoked.
}

// Hold prepares a folder that has just been unpacked, and in which no server runs. It also ends the leases and invites.
// With keepSuspended, no relay's word resumes a user.
func Hold(ctx context.Context, registry *access.Registry, keepSuspended bool) (Held, error) {
	ctx = audit.WithActor(ctx, actor)
	var held Held
	_, err := registry.Lock(ctx, func(e *access.Editor) error {
		if err := lease.EndAll(ctx, e); err != nil {
			return err
		}
		users, err := holdUsers(ctx, e, keepSuspended)
		if err != nil {
			return err
		}
		held.Users = len(users)
		held.Lines, err = disableLines(e, users)
		if err != nil {
			return err
		}
		held.Tokens, err = revokeTokens(ctx, e)
		return err
	})
	return held, err
}

// holdUsers leaves every user to the relays' answers, and returns those who were active.
func holdUsers(ctx context.Context, e *access.Editor, keepSuspended bool) ([]*access.Holder, error) {
	holders, err := e.Holders(ctx)
	if err != nil {
		return nil, err
	}
	var held []*access.Holder
	var suspensions []revocation.Entry
	err = e.DB().Transact(ctx, func(tx *serverdb.DB) error {
		for _, h := range holders {
			if err := tx.CloseInvites(ctx, h.Name); err != nil {
				return err
			}
			if !h.Managed {
				continue
			}
			if h.Record.State == serverdb.Active {
				held = append(held, h)
				suspensions = append(suspensions, revocation.Suspension(h.Name))
			}
			if err := holdUser(ctx, tx, h, doubtAtStart(h, keepSuspended)); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return held, e.AddRevocations(suspensions...)
}

// doubtAtStart returns why no relay's word is to resume a user, or the zero Doubt if it may.
func doubtAtStart(h *access.Holder, keepSuspended bool) access.Doubt {
	deletedByHand := h.Record.InKeyFile() && len(h.Entries) == 0
	switch {
	case h.Record.Doubt != "": // The backup is of a folder that had been restored itself.
		return access.Doubt(h.Record.Doubt)
	case h.Record.State == serverdb.Suspended, h.Record.State == serverdb.Removed, deletedByHand:
		return access.DoubtSuspended
	case keepSuspended:
		return access.DoubtKept
	}
	return ""
}

func holdUser(ctx context.Context, tx *serverdb.DB, h *access.Holder, doubt access.Doubt) error {
	h.SaveLines(nil)
	h.Record.State = serverdb.Restored
	h.Record.Doubt = string(doubt)
	if err := tx.PutUsers(ctx, h.Record); err != nil {
		return err
	}
	for i, entry := range h.Roster {
		if entry.State == serverdb.Confirmed {
			h.Roster[i].State = serverdb.Unsure // It stays so until that relay has answered.
		}
	}
	return tx.PutRosterEntries(ctx, h.Roster...)
}

// disableLines removes the lines of the held users, whose records have them, and comments out all others. It returns
// how many those are. It writes the file even if that has no lines, so that a restored folder always has one.
func disableLines(e *access.Editor, held []*access.Holder) (int, error) {
	saved := make(map[int]bool)
	for _, h := range held {
		for _, entry := range h.Entries {
			saved[entry.Line] = true
		}
	}
	commented := 0
	entries := e.KeyFile().Entries()
	lines := make([]string, len(entries))
	for i, entry := range entries {
		if !saved[entry.Line] {
			lines[i] = "# restored, and off until checked: " + entry.Text
			commented++
		}
	}
	return commented, e.Keys().Replace(e.KeyFile(), entries, lines)
}

func revokeTokens(ctx context.Context, e *access.Editor) (int, error) {
	all, err := e.DB().Tokens(ctx)
	if err != nil {
		return 0, err
	}
	for _, t := range all {
		if err := e.DeleteToken(ctx, t.Name); err != nil {
			return 0, err
		}
	}
	return len(all), nil
}
