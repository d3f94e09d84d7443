package restore

import (
	"context"
	"slices"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/access/revocation"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// Release acts on a relay's full roster, for the users whom [Hold] has suspended. One whom it no longer lists stays
// suspended. One whom every joined relay has listed is resumed: any of them may have been down during a revocation.
func Release(ctx context.Context, e *access.Editor, relay int64, answer relaylink.Roster) error {
	records, err := e.DB().UsersIn(ctx, serverdb.Restored)
	if err != nil {
		return err
	}
	if len(records) == 0 {
		return nil
	}
	witnesses, err := witnessIDs(ctx, e.DB())
	if err != nil {
		return err
	}
	if !slices.Contains(witnesses, relay) {
		return nil
	}

	r := release{relay: relay, witnesses: witnesses, listed: make(map[cred.UUID]bool)}
	if !answer.Restored { // A relay that comes from a backup itself vouches for nobody.
		for _, entry := range answer.Entries {
			r.listed[entry.UUID] = true
		}
	}
	err = e.DB().Transact(ctx, func(tx *serverdb.DB) error {
		for _, record := range records {
			if err := r.decide(audit.WithActor(ctx, actor), tx, record); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	if err := e.RemoveRevocations(r.suspensionsToRemove...); err != nil {
		return err
	}
	return e.AddLines(r.linesToAdd)
}

// witnessIDs returns the relays whose word counts. A built-in relay was in the backup, and knows no more than that.
func witnessIDs(ctx context.Context, db *serverdb.DB) ([]int64, error) {
	relays, err := db.Relays(ctx)
	if err != nil {
		return nil, err
	}
	var ids []int64
	for _, relay := range relays {
		if relay.Joined && !relay.BuiltIn {
			ids = append(ids, relay.ID)
		}
	}
	return ids, nil
}

// A release is one relay's answer, and what it gives back to the users who are resumed.
type release struct {
	relay     int64
	witnesses []int64
	listed    map[cred.UUID]bool

	suspensionsToRemove []revocation.Entry
	linesToAdd          []string
}

// decide stores what the answer means for one held user: suspended for good, resumed, or held until more relays answer.
func (r *release) decide(ctx context.Context, tx *serverdb.DB, record serverdb.User) error {
	if !r.listed[record.UUID] {
		record.State = serverdb.Suspended
		return save(ctx, tx, record, audit.UserSuspended, "a relay does not confirm the UUID")
	}

	confirmedAt := func(relay int64) serverdb.RosterEntry {
		return serverdb.RosterEntry{Relay: relay, UUID: record.UUID, Name: record.Name, State: serverdb.Confirmed}
	}
	if err := tx.PutRosterEntries(ctx, confirmedAt(r.relay)); err != nil {
		return err
	}
	entries, err := tx.RosterEntriesOf(ctx, record.Name)
	if err != nil {
		return err
	}
	for _, witness := range r.witnesses {
		if !slices.Contains(entries, confirmedAt(witness)) {
			return nil
		}
	}

	record.State = serverdb.Active
	r.suspensionsToRemove = append(r.suspensionsToRemove, revocation.Suspension(record.Name))
	if record.InKeyFile() {
		r.linesToAdd = append(r.linesToAdd, keyfile.Texts(access.SavedLines(record))...)
	}
	return save(ctx, tx, record, audit.UserResumed, "each relay still lists the UUID")
}

func save(ctx context.Context, tx *serverdb.DB, record serverdb.User, kind audit.Kind, detail string) error {
	if err := tx.PutUsers(ctx, record); err != nil {
		return err
	}
	return tx.Record(ctx, audit.Event{Kind: kind, User: record.Name, Detail: detail})
}
