package roster

import (
	"fmt"
	"slices"
	"testing"

	"github.com/tw-tunnel/tw/internal/link"
	"github.com/tw-tunnel/tw/internal/rig"
	"github.com/tw-tunnel/tw/internal/vless"
)

const sample = `{"log": {"loglevel": "none"}, "inbounds": [
	{"tag": "office", "port": 1, "settings": {"decryption": "none", "clients": [{"id": "11111111-1111-1111-1111-111111111111", "level": 2}]}},
	{"tag": "lab", "settings": {"clients": [{"id": "short"}]}}]}`

func TestAServerChangesOnlyItsOwn(t *testing.T) {
	r := rig.Must(Parse([]byte(sample)))
	theirs := rig.Must(vless.ParseUUID("11111111-1111-9999-1111-111111111111"))
	if r.Apply("lab", link.Change{Add: []link.Entry{{UUID: theirs, Name: "thief"}}, Drop: []vless.UUID{theirs}}) {
		t.Error("lab added or dropped a UUID of office")
	}
	r.Apply("lab", link.Change{Add: []link.Entry{{UUID: vless.NewUUID(), Name: "ann"}}})
	text := r.Marshal()
	rig.Contains(t, string(text), `"loglevel": "none"`, `"port": 1`, `"decryption": "none"`, `"level": 2`, `"short"`)
	if entries, problems := rig.Must(Parse(text)).Entries(); len(entries) != 2 || entries[1].Server != "lab" || len(problems) != 1 {
		t.Errorf("got %v and %v", entries, problems)
	}
}

// A misspelt key must not read as a roster with nobody on it, which would suspend every user.
func TestSlipsAreErrors(t *testing.T) {
	for text, want := range map[string]string{
		"":                      "line 1",
		`{"inbound": []}`:       `"inbounds"`,
		"{\n\"inbounds\": 7\n}": "line 2",
		`{"inbounds": [{"tag": "a", "settings": {"client": []}}]}`: `"clients"`,
	} {
		_, err := Parse([]byte(text))
		rig.Contains(t, fmt.Sprint(err), want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Fuzz(func(t *testing.T, text []byte) {
		r, err := Parse(text)
		if err != nil {
			return
		}
		again, err := Parse(r.Marshal())
		rig.Check(t, err)
		before, _ := r.Entries()
		if after, _ := again.Entries(); !slices.Equal(before, after) {
			t.Fatalf("saving turned %v into %v", before, after)
		}
	})
}
