package access

import (
	"encoding/json"
	"testing"

	"github.com/tw-tunnel/tw/internal/link"
	"github.com/tw-tunnel/tw/internal/names"
	"github.com/tw-tunnel/tw/internal/store"
	"github.com/tw-tunnel/tw/internal/vless"
)

// FuzzRoster checks that nothing a relay answers confirms a UUID that the server has not sent.
func FuzzRoster(f *testing.F) {
	sent, dropped := vless.UUID{1}, vless.UUID{2}
	f.Add([]byte(`{"entries":[{"id":"01000000-0000-0000-0000-000000000000","name":"ann"},{"id":"02000000-0000-0000-0000-000000000000","name":"a\u001bb"}]}`))
	f.Fuzz(func(t *testing.T, said []byte) {
		var answer link.Roster
		if json.Unmarshal(said, &answer) != nil {
			return
		}
		known := []store.Placement{{UUID: sent, Name: "ann", State: store.Unsure}, {UUID: dropped, Name: "bob", State: store.Unsure}}
		put, _ := compare(0, known, link.Change{Add: []link.Entry{{UUID: sent}}, Drop: []vless.UUID{dropped}}, answer.Entries)
		for _, p := range put {
			if (p.State == store.Confirmed) != (p.UUID == sent) || p.UUID == dropped || p.Name == "" || names.Printable(p.Name) != p.Name {
				t.Fatalf("it would record %+v", p)
			}
		}
	})
}
