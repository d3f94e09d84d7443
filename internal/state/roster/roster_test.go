package roster

import (
	"fmt"
	"slices"
	"testing"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

const sample = `{"log": {"loglevel": "none"}, "inbounds": [
	{"tag": "office", "port": 1, "settings": {"decryption": "none", "clients": [{"id": "11111111-1111-1111-1111-111111111111", "level": 2}]}},
	{"tag": "lab", "settings": {"clients": [{"id": "short"}]}}]}`

func TestAServerChangesOnlyItsOwn(t *testing.T) {
	r := twtest.Must(Parse([]byte(sample)))
	theirs := twtest.Must(cred.ParseUUID("11111111-1111-9999-1111-111111111111"))
	theft := relaylink.Change{Add: []relaylink.Entry{{UUID: theirs, Name: "thief"}}, Drop: []cred.UUID{theirs}}
	if r.Apply("lab", theft) {
		t.Error("lab added or dropped a UUID of office")
	}
	r.Apply("lab", relaylink.Change{Add: []relaylink.Entry{{UUID: cred.NewUUID(), Name: "ann"}}})
	text := r.Marshal()
	twtest.Contains(t, string(text), `"loglevel": "none"`, `"port": 1`, `"decryption": "none"`, `"level": 2`, `"short"`)
	entries, problems := twtest.Must(Parse(text)).Entries()
	if len(entries) != 2 || entries[1].Server != "lab" || len(problems) != 1 {
		t.Errorf("got %v and %v", entries, problems)
	}
}

// A misspelt key must not read as a roster with nobody on it, which would suspend every user.
func TestTyposAreErrors(t *testing.T) {
	for text, want := range map[string]string{
		"":                      "line 1",
		`{"inbound": []}`:       `"inbounds"`,
		"{\n\"inbounds\": 7\n}": "line 2",
		`{"inbounds": [{"tag": "a", "settings": {"client": []}}]}`: `"clients"`,
	} {
		_, err := Parse([]byte(text))
		twtest.Contains(t, fmt.Sprint(err), want)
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
		twtest.Check(t, err)
		before, _ := r.Entries()
		after, _ := again.Entries()
		if !slices.Equal(before, after) {
			t.Fatalf("saving turned %v into %v", before, after)
		}
	})
}
