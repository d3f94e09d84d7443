package rostersync

import (
	"context"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// Digests keeps a relay's copy of each user's [access.Digest] up to date, for as long as one link lasts. The zero value
// is ready to use.
type Digests struct {
	atRelay map[cred.UUID]access.Digest
}

// Plan adds to change the digests that the relay lacks. It leaves alone those of restored users, which are to be compared.
func (d *Digests) Plan(ctx context.Context, registry *access.Registry, change *relaylink.Change) error {
	digests, err := registry.Digests(ctx)
	if err != nil {
		return err
	}
	for i, entry := range change.Add {
		change.Add[i].Rights = string(digests[entry.UUID])
		delete(digests, entry.UUID)
	}
	for id, digest := range digests {
		if d.atRelay[id] != digest {
			change.Rights = append(change.Rights, relaylink.Entry{UUID: id, Rights: string(digest)})
		}
	}
	return nil
}

// Confirm notes which digests the relay has after change.
func (d *Digests) Confirm(change relaylink.Change, answer relaylink.Roster) {
	if !answer.Exact || d.atRelay == nil {
		d.atRelay = make(map[cred.UUID]access.Digest, len(answer.Entries))
		d.note(answer.Entries)
		return
	}
	d.note(change.Add)
	d.note(change.Rights)
	for _, id := range change.Drop {
		delete(d.atRelay, id)
	}
}

func (d *Digests) note(entries []relaylink.Entry) {
	for _, entry := range entries {
		d.atRelay[entry.UUID] = access.Digest(entry.Rights)
	}
}
