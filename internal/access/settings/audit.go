package settings

import (
	"context"
	"maps"
	"slices"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
)

// editActor is the actor of a change that tw has found, and not made.
const editActor = "tw.toml, a flag or a variable"

// RecordEdits records how the settings that decide rights differ from what the audit trail last knew of them. That
// covers an edit by hand, also while no server ran, and a start with other flags.
func (s *Settings) RecordEdits(ctx context.Context) error {
	return s.db.Transact(ctx, func(tx *serverdb.DB) error { return s.recordEdits(ctx, tx) })
}

func (s *Settings) recordEdits(ctx context.Context, tx *serverdb.DB) error {
	current, problem := s.live.Get()
	if problem != nil {
		return nil //nolint:nilerr // A broken file is not in force, so there is nothing to record.
	}
	known, err := tx.AuditedSettings(ctx)
	if err != nil {
		return err
	}
	rights := current.Rights()
	if maps.Equal(known, rights) {
		return nil
	}
	if len(known) > 0 { // At the first start, there is nothing to compare with.
		if err := record(audit.WithActor(ctx, editActor), tx, differences(known, rights)); err != nil {
			return err
		}
	}
	return tx.PutAuditedSettings(ctx, rights)
}

func differences(before, after map[string]string) []audit.Change {
	all := maps.Clone(before)
	maps.Copy(all, after)
	var changes []audit.Change
	for _, key := range slices.Sorted(maps.Keys(all)) {
		if before[key] != after[key] {
			changes = append(changes, audit.Change{Field: key, Old: before[key], New: after[key]})
		}
	}
	return changes
}

// change records what save has written into tw.toml. save is given the settings as the file alone has them.
// The transaction keeps the server from taking the change for an edit by hand.
func (s *Settings) change(ctx context.Context, save func(before config.Settings) ([]audit.Change, error)) error {
	// A caller who hangs up once the file is written must not keep the change out of the audit trail.
	uncancelled := context.WithoutCancel(ctx)
	return s.db.Transact(uncancelled, func(tx *serverdb.DB) error {
		if err := s.recordEdits(uncancelled, tx); err != nil {
			return err
		}
		before, err := config.Load(config.Sources{Dir: s.dir, IgnoreEnv: true})
		if err != nil {
			return err
		}
		changes, err := save(before)
		if err != nil {
			return err
		}
		if err := record(uncancelled, tx, changes); err != nil {
			return err
		}
		after := s.Get()
		return tx.PutAuditedSettings(uncancelled, after.Rights())
	})
}

func record(ctx context.Context, tx *serverdb.DB, changes []audit.Change) error {
	var events []audit.Event
	for _, c := range changes {
		event := audit.Event{Kind: audit.SettingChanged}.WithChanges(c)
		event.Detail = detail(c)
		events = append(events, event)
	}
	return tx.Record(ctx, events...)
}

// detail returns a text such as "max_lease = 1h (was 24h)". Scripts may look for the part before the bracket.
func detail(c audit.Change) string {
	text := c.Field + " = " + c.New
	if _, isSetting := config.Lookup(c.Field); !isSetting && c.New == "" {
		text = c.Field + " removed"
	}
	if c.Old != "" {
		text += " (was " + c.Old + ")"
	}
	return text
}
