package rostersync

import (
	"encoding/json"
	"slices"
	"testing"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// FuzzRoster checks that nothing a relay answers confirms a UUID that the server has not sent.
func FuzzRoster(f *testing.F) {
	sent := cred.UUID{1}
	dropped := cred.UUID{2}
	f.Add([]byte(`{"entries":[{"id":"01000000-0000-0000-0000-000000000000","name":"ann"},{"id":"02000000-0000-0000-0000-000000000000","name":"a\u001bb"}]}`))
	f.Fuzz(func(t *testing.T, said []byte) {
		var answer relaylink.Roster
		if json.Unmarshal(said, &answer) != nil {
			return
		}
		known := []serverdb.RosterEntry{{UUID: sent, Name: "ann", State: serverdb.Unsure}, {UUID: dropped, Name: "bob", State: serverdb.Unsure}}
		diff := compare(0, known, relaylink.Change{Add: []relaylink.Entry{{UUID: sent}}, Drop: []cred.UUID{dropped}}, answer.Entries)
		for _, p := range slices.Concat(diff.updated, diff.unknown) {
			if (p.State == serverdb.Confirmed) != (p.UUID == sent) || p.UUID == dropped || p.Name == "" || display.Printable(p.Name) != p.Name {
				t.Fatalf("it would record %+v", p)
			}
		}
	})
}
