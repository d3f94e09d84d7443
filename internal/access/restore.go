package access

import (
	"cmp"
	"context"
	"path/filepath"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// A backup knows nothing of later revocations. A relay does, so it is asked about each user. Whatever no relay can
// speak for is switched off, and left to the operator.

// Freeze runs do while no right changes.
func (a *Access) Freeze(ctx context.Context, do func() error) error {
	_, err := a.locked(ctx, func(*edit) error { return do() })
	return err
}

// Held counts what a restore has switched off.
type Held struct {
	Users  int `json:"users"`  // suspended, until a relay confirms them
	Lines  int `json:"lines"`  // authorities and keys added by hand, commented out
	Tokens int `json:"tokens"` // revoked
}

// Hold prepares a folder that has just been unpacked, with its authorized_keys inside it. It also ends the leases
// and the invites.
func Hold(ctx context.Context, dir string) (held Held, _ error) {
	a, err := Open(ctx, dir)
	if err != nil {
		return held, err
	}
	defer a.Close()
	a.keys.Path = filepath.Join(dir, "authorized_keys") // whatever the settings name is not this backup's to touch
	if err := a.forgetKeyFile(ctx); err != nil {
		return held, err
	}
	ctx = As(ctx, "a restore")
	_, err = a.locked(ctx, func(e *edit) (err error) {
		if err = e.endLeases(ctx, EndShutdown, func(serverdb.Lease) bool { return true }); err != nil {
			return err
		}
		if held, err = e.holdUsers(ctx); err != nil {
			return err
		}
		tokens, err := a.db.Tokens(ctx)
		for _, token := range tokens {
			held.Tokens, err = held.Tokens+1, cmp.Or(err, a.RevokeToken(ctx, token.Name))
		}
		return err
	})
	return held, err
}

// forgetKeyFile drops the setting authorized_keys: the file that it names would have nobody held back.
func (a *Access) forgetKeyFile(ctx context.Context) error {
	const key = "authorized_keys"
	overrides, err := a.db.Overrides(ctx)
	if err != nil || a.Settings().AuthorizedKeys == "" {
		return err
	}
	return cmp.Or(config.Save(ctx, a.dir, map[string]string{key: ""}),
		a.db.PutOverrides(ctx, slices.DeleteFunc(overrides, func(o config.Override) bool { return o.Key == key })))
}

func (e *edit) holdUsers(ctx context.Context) (held Held, _ error) {
	holders, err := e.holders(ctx)
	if err != nil {
		return held, err
	}
	var bars []string
	saved := make(map[int]bool) // by line
	err = e.db.Update(ctx, func(tx *serverdb.Store) (err error) {
		for _, h := range holders {
			if err = cmp.Or(err, tx.CloseInvites(ctx, h.name)); h.row == nil || h.row.State != serverdb.Active {
				continue
			}
			for i := range h.placements {
				if h.placements[i].State == serverdb.Confirmed {
					h.placements[i].State = serverdb.Unsure // until that relay has answered
				}
			}
			if h.row.State = serverdb.Restored; h.row.Proof == serverdb.ByKey && len(h.entries) == 0 {
				h.row.State = serverdb.Suspended // its line had been deleted by hand
			}
			for _, entry := range h.entries {
				saved[entry.Line] = true
			}
			h.row.Lines, bars = joinLines(texts(h.lines())), append(bars, suspensionBar(h.name))
			held.Users, err = held.Users+1, cmp.Or(err, tx.PutUser(ctx, *h.row), tx.PutPlacements(ctx, h.placements))
		}
		return err
	})
	text := e.file.Edit(func(entry *authkeys.Entry) string {
		if saved[entry.Line] {
			return ""
		}
		held.Lines++
		return "# restored, and off until checked: " + entry.Text
	})
	return held, cmp.Or(err, safefile.Replace(e.keys.Path, text), e.setBars(true, bars...))
}

// release acts on a relay's word about the restored users. One whom it no longer lists stays suspended. One whom
// every joined relay has listed is resumed: any of them may have been down during a revocation.
func (e *edit) release(ctx context.Context, relay int64, answer relaylink.Roster) error {
	rows, err := e.db.UsersIn(ctx, serverdb.Restored)
	if err != nil || len(rows) == 0 {
		return err
	}
	witnesses, err := e.db.Relays(ctx)
	witnesses = slices.DeleteFunc(witnesses, func(r serverdb.Relay) bool { return r.BuiltIn || !r.Joined }) // a built-in one is in the backup
	if err != nil || !slices.ContainsFunc(witnesses, func(r serverdb.Relay) bool { return r.ID == relay }) {
		return err
	}
	listed := make(map[cred.UUID]bool, len(answer.Entries))
	for _, entry := range answer.Entries {
		listed[entry.UUID] = !answer.Restored
	}
	var lines, bars []string
	err = e.db.Update(ctx, func(tx *serverdb.Store) error {
		for _, row := range rows {
			event := audit.Event{Time: time.Now(), Kind: audit.UserSuspended, Actor: "a restore", User: row.Name, Detail: "a relay does not confirm the UUID"}
			if row.State = serverdb.Suspended; listed[row.UUID] {
				if all, err := confirmedByAll(ctx, tx, row, relay, witnesses); err != nil {
					return err
				} else if !all {
					continue
				}
				row.State, event.Kind, event.Detail = serverdb.Active, audit.UserResumed, "each relay still lists the UUID"
				bars = append(bars, suspensionBar(row.Name))
			}
			if row.InFile() {
				lines = append(lines, texts((&holder{row: &row}).lines())...)
			}
			if err := cmp.Or(tx.PutUser(ctx, row), tx.AddEvents(ctx, event)); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return cmp.Or(e.setBars(false, bars...), e.rewrite(nil, lines))
}

// confirmedByAll records that relay lists the user, and reports whether all of the witnesses now have.
func confirmedByAll(ctx context.Context, tx *serverdb.Store, row serverdb.User, relay int64, witnesses []serverdb.Relay) (bool, error) {
	confirmedAt := func(relay int64) serverdb.Placement {
		return serverdb.Placement{Relay: relay, UUID: row.UUID, Name: row.Name, State: serverdb.Confirmed}
	}
	if err := tx.PutPlacements(ctx, []serverdb.Placement{confirmedAt(relay)}); err != nil {
		return false, err
	}
	placements, err := tx.PlacementsOf(ctx, row.Name)
	return !slices.ContainsFunc(witnesses, func(r serverdb.Relay) bool { return !slices.Contains(placements, confirmedAt(r.ID)) }), err
}

// overrule records the answer of a relay that has itself been restored, so that the next round mends its roster:
// what it lacks is newer than its backup, and what only it knows has been revoked since.
func (e *edit) overrule(ctx context.Context, known, put, gone []serverdb.Placement) error {
	for i, p := range put {
		if !slices.ContainsFunc(known, func(k serverdb.Placement) bool { return k.UUID == p.UUID }) {
			put[i].State = serverdb.Unsure
		}
	}
	return cmp.Or(e.db.PutPlacements(ctx, put), e.db.DeletePlacements(ctx, gone))
}
