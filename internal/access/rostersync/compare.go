package rostersync

import (
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// A difference is how a relay's roster differs from what the server knew of it.
type difference struct {
	updated []serverdb.RosterEntry // An updated entry is now confirmed, or has been renamed by hand.
	unknown []serverdb.RosterEntry // An unknown entry has been added by hand.
	gone    []serverdb.RosterEntry
}

// compare confirms only what change has added: nothing that a relay says can confirm any other UUID.
func compare(relay int64, known []serverdb.RosterEntry, change relaylink.Change, roster []relaylink.Entry) difference {
	added := make(map[cred.UUID]bool, len(change.Add))
	for _, entry := range change.Add {
		added[entry.UUID] = true
	}
	emails := make(map[cred.UUID]string, len(roster))
	for _, entry := range roster {
		emails[entry.UUID] = entry.Name
	}

	var diff difference
	for _, entry := range known {
		email, listed := emails[entry.UUID]
		delete(emails, entry.UUID)
		switch {
		case !listed:
			diff.gone = append(diff.gone, entry)
		case entry.State == serverdb.Unsure && added[entry.UUID]:
			entry.State = serverdb.Confirmed
			diff.updated = append(diff.updated, entry)
		case entry.State == serverdb.Manual && entry.Name != keyfile.RosterName(entry.UUID, email):
			entry.Name = keyfile.RosterName(entry.UUID, email)
			diff.updated = append(diff.updated, entry)
		}
	}
	for id, email := range emails {
		entry := serverdb.RosterEntry{Relay: relay, UUID: id, Name: keyfile.RosterName(id, email), State: serverdb.Manual}
		diff.unknown = append(diff.unknown, entry)
	}
	return diff
}

// distrust is for the answer of a relay that has itself been restored from a backup: what only it knows has been
// revoked since. Marking that as unsure has the next round drop it.
func (d difference) distrust() {
	for i := range d.unknown {
		d.unknown[i].State = serverdb.Unsure
	}
}
