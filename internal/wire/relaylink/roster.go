package relaylink

import (
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
)

// MaxMessage is the length of the longest [Change] or [Roster].
const MaxMessage = 32 << 20

// MaxDropped is how many UUIDs one [RequestDropped] may have, which keeps it within an SSH packet.
const MaxDropped = 500

// MaxRights is the length of the longest [Entry.Rights].
const MaxRights = 128

// An Entry is one UUID on a server's part of the roster. One that was added by hand may have no name.
type Entry struct {
	UUID cred.UUID `json:"id"`
	Name string    `json:"name,omitempty"`

	// Rights is text of the server's that stands for the user's present rights, and means nothing to the relay. Adding a
	// UUID again replaces it, and closes no connection. In an answer it is empty unless the relay is sure that it has the
	// last one sent: see [Hello.Rights]. One that is longer than [MaxRights] counts as empty.
	Rights string `json:"rights,omitempty"`
}

// A Change asks the relay to edit its roster. It is safe to repeat.
type Change struct {
	Add      []Entry     `json:"add,omitempty"`
	Drop     []cred.UUID `json:"drop,omitempty"`
	Expiries []Expiry    `json:"ends,omitempty"`

	// Rights replaces the [Entry.Rights] of those UUIDs that the roster has, and adds none.
	Rights []Entry `json:"rights,omitempty"`

	// Brief says that the server has recorded the last answer on this link, so the relay may answer with
	// [Roster.Exact] in place of all the entries.
	Brief bool `json:"brief,omitempty"`
}

// An Expiry tells the relay when to drop an entry by itself, which it does even while the server is down.
type Expiry struct {
	UUID cred.UUID `json:"id"`

	// After is a duration from now, in nanoseconds. It is not a time, because the two clocks may differ.
	After time.Duration `json:"after"`
}

// A Roster lists whom the relay admits to this server. The relay sends it once the change is on disk, and the
// connections of dropped entries are closed.
type Roster struct {
	Entries []Entry `json:"entries"`

	// Error says why the change failed. Nothing was then changed, and Entries means nothing.
	Error string `json:"error,omitempty"`

	// Exact stands in place of Entries. It says that they are those of the last answer, with exactly this change.
	Exact bool `json:"exact,omitempty"`

	// Restored says that the entries come from a backup, and so do not show what the relay's operator wants now.
	// The relay repeats it until a change has [Change.Brief].
	Restored bool `json:"restored,omitempty"`
}
