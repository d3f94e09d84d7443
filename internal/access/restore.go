package access

import (
	"cmp"
	"context"
	"path/filepath"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/link"
	"github.com/tw-tunnel/tw/internal/store"
	"github.com/tw-tunnel/tw/internal/textfile"
	"github.com/tw-tunnel/tw/internal/vless"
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
	ctx = As(ctx, "a restore")
	_, err = a.locked(ctx, func(e *edit) (err error) {
		if err = e.endLeases(ctx, EndShutdown, func(store.Lease) bool { return true }); err != nil {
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

func (e *edit) holdUsers(ctx context.Context) (held Held, _ error) {
	holders, err := e.holders(ctx)
	if err != nil {
		return held, err
	}
	var bars []string
	saved := make(map[int]bool) // by line
	err = e.db.Update(ctx, func(tx *store.Store) (err error) {
		for _, h := range holders {
			if h.row == nil || h.row.State != store.Active {
				continue
			}
			if h.row.State = store.Restored; h.row.Proof == store.ByKey && len(h.entries) == 0 {
				h.row.State = store.Suspended // its line had been deleted by hand
			}
			for _, entry := range h.entries {
				saved[entry.Line] = true
			}
			h.row.Lines, bars = joinLines(texts(h.lines())), append(bars, suspensionBar(h.name))
			held.Users, err = held.Users+1, cmp.Or(err, tx.PutUser(ctx, *h.row), tx.CloseInvites(ctx, h.name))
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
	return held, cmp.Or(err, textfile.Replace(e.keys.Path, text), e.setBars(true, bars...))
}

// release resumes the restored users whom a joined relay still lists. The others stay suspended.
func (e *edit) release(ctx context.Context, relay int64, roster []link.Entry) error {
	rows, err := e.db.UsersIn(ctx, store.Restored)
	if err != nil || len(rows) == 0 {
		return err
	}
	relays, err := e.db.Relays(ctx)
	if err != nil || slices.ContainsFunc(relays, func(r store.Relay) bool { return r.ID == relay && r.BuiltIn }) { // its roster is the backup's
		return err
	}
	listed := make(map[vless.UUID]bool, len(roster))
	for _, entry := range roster {
		listed[entry.UUID] = true
	}
	var lines, bars []string
	err = e.db.Update(ctx, func(tx *store.Store) (err error) {
		for _, row := range rows {
			event := audit.Event{Time: time.Now(), Kind: audit.UserSuspended, Actor: "a restore", User: row.Name, Detail: "the relay no longer lists the UUID"}
			if row.State = store.Suspended; listed[row.UUID] {
				row.State, event.Kind, event.Detail = store.Active, audit.UserResumed, "the relay still lists the UUID"
				bars = append(bars, suspensionBar(row.Name))
			}
			if row.InFile() {
				lines = append(lines, texts((&holder{row: &row}).lines())...)
			}
			err = cmp.Or(err, tx.PutUser(ctx, row), tx.AddEvents(ctx, event))
		}
		return err
	})
	if err != nil {
		return err
	}
	return cmp.Or(e.setBars(false, bars...), e.rewrite(nil, lines))
}
