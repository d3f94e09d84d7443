package roster

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	xjson "github.com/xtls/xray-core/infra/conf/json"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

const sample = `{"log": {"loglevel": "none"}, "inbounds": [
	{"tag": "office", "port": 1, "settings": {"decryption": "none", "clients": [
		{"id": "11111111-1111-1111-1111-111111111111", "level": 2}]}},
	{"tag": "lab", "settings": {"clients": [{"id": "short"}]}}]}`

var (
	annID = twtest.Must(cred.ParseUUID("aaaaaaaa-1111-1111-1111-111111111111"))

	// people spells out the clients that the tests' texts call ANN and BOB.
	people = strings.NewReplacer(
		"ANN", `{"id": "aaaaaaaa-1111-1111-1111-111111111111", "email": "ann"}`,
		"BOB", `{"id": "bbbbbbbb-1111-1111-1111-111111111111", "email": "bob"}`)

	addCat = relaylink.Change{Add: []relaylink.Entry{{UUID: cred.NewUUID(), Name: "cat"}}}
)

func isServer(name string) bool { return name == "office" || name == "lab" }

func office(clients string) string {
	return `{"inbounds": [{"tag": "office", "settings": {"clients": [` + people.Replace(clients) + `]}}]}`
}

// namesIn returns the names in a roster that has no problem.
func namesIn(t *testing.T, text string) string {
	t.Helper()
	r, err := Parse([]byte(text))
	if err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	entries, problems := r.Entries(isServer)
	if len(problems) > 0 {
		t.Errorf("%v in:\n%s", problems, text)
	}
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name)
	}
	return strings.Join(names, " ")
}

// namesForXray is namesIn with Xray's reader.
func namesForXray(t *testing.T, text string) string {
	t.Helper()
	var file struct {
		Inbounds []struct {
			Settings struct{ Clients []struct{ Email string } }
		}
	}
	strict := twtest.Must(io.ReadAll(&xjson.Reader{Reader: strings.NewReader(text)}))
	if err := json.Unmarshal(strict, &file); err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	var names []string
	for _, in := range file.Inbounds {
		for _, c := range in.Settings.Clients {
			names = append(names, c.Email)
		}
	}
	return strings.Join(names, " ")
}

func TestAServerChangesOnlyItsOwn(t *testing.T) {
	r := twtest.Must(Parse([]byte(sample)))
	theirs := twtest.Must(cred.ParseUUID("11111111-1111-9999-1111-111111111111"))
	theft := relaylink.Change{Add: []relaylink.Entry{{UUID: theirs, Name: "thief"}}, Drop: []cred.UUID{theirs}}
	if r.Apply("lab", theft) {
		t.Error("lab added or dropped a UUID of office")
	}
	r.Apply("lab", addCat)
	text := r.Marshal()
	twtest.Contains(t, string(text), `"loglevel": "none"`, `"port": 1`, `"decryption": "none"`, `"level": 2`, `"short"`)
	entries, problems := twtest.Must(Parse(text)).Entries(isServer)
	if len(entries) != 2 || entries[1].Server != "lab" || len(problems) != 1 {
		t.Errorf("got %v and %v", entries, problems)
	}
}

func TestHandEditsAreReadAndKept(t *testing.T) {
	for _, text := range []string{
		office("ANN,\n// BOB\n"),
		office("ANN,\r\n# BOB\r\n"),
		office("/* BOB, */ ANN"),
		office("/* BOB */, ANN"),
		office("ANN /* it's\nBOB */ , ,"),
		office("// BOB,\nANN /* \"// */"),
		office("ANN // BOB\n"),
		people.Replace(`# BOB
			{"Inbounds": [
				{"tag": "api", "protocol": "dokodemo-door", "settings": {"address": "//#/*",},},
				{"port": 1080}, // {"tag": "lab", "settings": {"clients": [BOB]}}
				{"tag": " Office", "SETTINGS": {"clients": [ANN]}}
			]} // end`),
	} {
		if got := namesIn(t, text); got != "ann" {
			t.Errorf("got %q from:\n%s", got, text)
		}
		for want, change := range map[string]relaylink.Change{
			"ann cat": addCat,
			"":        {Drop: []cred.UUID{annID}},
			"cat":     {Drop: []cred.UUID{annID}, Add: addCat.Add},
		} {
			r := twtest.Must(Parse([]byte(text)))
			r.Apply("office", change)
			saved := string(r.Marshal())
			if namesIn(t, saved) != want || namesForXray(t, saved) != want {
				t.Errorf("want %q in:\n%s", want, saved)
			}
			if strings.Count(saved, "bob") != strings.Count(text, "bob") || strings.Count(saved, "tag") != strings.Count(text, "tag") {
				t.Errorf("saving turned:\n%s\ninto:\n%s", text, saved)
			}
		}
	}
}

func TestARemovalLeavesNobodyInAComment(t *testing.T) {
	for _, clients := range []string{"// staff\nANN, BOB", "// staff\nANN\nBOB", "ANN// staff\nBOB"} {
		r := twtest.Must(Parse([]byte(office(clients))))
		r.Apply("office", relaylink.Change{Drop: []cred.UUID{annID}})
		saved := string(r.Marshal())
		twtest.Contains(t, saved, "// staff")
		if got := namesForXray(t, saved); got != "bob" {
			t.Errorf("got %q from:\n%s", got, saved)
		}
	}
}

func TestAddingAndDroppingLeavesNoTrace(t *testing.T) {
	r := New()
	r.Apply("office", relaylink.Change{})
	before := string(r.Marshal())
	r.Apply("office", addCat)
	r.Apply("lab", relaylink.Change{})
	r.Apply("office", relaylink.Change{Drop: []cred.UUID{addCat.Add[0].UUID}})
	r.Remove("lab")
	if after := string(r.Marshal()); after != before {
		t.Errorf("got:\n%s\nwant:\n%s", after, before)
	}
}

func TestAnInboundGetsTheListThatItLacks(t *testing.T) {
	for _, rest := range []string{
		"", `, "settings": null`, `, "settings": {}`, `, "settings": {"clients": null}`,
		people.Replace(", \"settings\": {\"decryption\": \"none\",\n// \"clients\": [ANN]\n}"),
	} {
		r := twtest.Must(Parse([]byte(`{"inbounds": [{"tag": "office"` + rest + `}]}`)))
		r.Apply("office", addCat)
		if saved := string(r.Marshal()); namesIn(t, saved) != "cat" || namesForXray(t, saved) != "cat" {
			t.Errorf("got:\n%s", saved)
		}
	}
}

func TestWhatIsIgnoredIsReportedWithItsLine(t *testing.T) {
	const id = `"id": "bbbbbbbb-1111-1111-1111-111111111111"`
	for text, want := range map[string]string{
		office("ANN,\n{\"id\": 7}"):                                 "line 2: the id is not a UUID",
		office("ANN,\n/*\n*/ null"):                                 "line 3: the id is not a UUID",
		office("ANN,\n{" + id + `, "expires": "friday"}`):           `line 2: its "expires" is not a time`,
		office("ANN,\n{" + id + `, "email": 7}`):                    `line 2: its "email" is not text`,
		office("ANN,\n{" + id + ", " + id + "}"):                    `line 2: "id" stands twice`,
		office(`BOB], "clients": [ANN`):                             `line 1: "clients" stands twice`,
		"\n" + strings.Replace(office("ANN"), "office", "ofice", 1): `line 2: the tag "ofice" is the name of no server`,
	} {
		_, problems := twtest.Must(Parse([]byte(text))).Entries(isServer)
		twtest.Contains(t, fmt.Sprint(problems), want)
	}
}

// A misspelt key must not read as a roster with nobody on it, which would suspend every user.
func TestTyposAreErrors(t *testing.T) {
	for text, want := range map[string]string{
		"":                      "line 1",
		`{"inbound": []}`:       `"inbounds"`,
		"{\n\"inbounds\": 7\n}": "line 2",
		office("\n/* ANN"):      "line 2, column 1: this comment is never closed",
		`{"inbounds": [{"tag": "a", "settings": {"client": []}}]}`: `"clients"`,
		strings.Replace(office("ANN"), "settings", "setings", 1):   `"settings"`,
		strings.Replace(office("ANN"), "tag", "tga", 1):            `"tag"`,
	} {
		_, err := Parse([]byte(text))
		twtest.Contains(t, fmt.Sprint(err), want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Add([]byte(office("// staff\nANN /* BOB */,")))
	f.Fuzz(func(t *testing.T, text []byte) {
		r, err := Parse(text)
		if err != nil {
			return
		}
		r.Apply("office", relaylink.Change{Drop: []cred.UUID{annID}, Add: addCat.Add})
		again, err := Parse(r.Marshal())
		twtest.Check(t, err)
		before, _ := r.Entries(isServer)
		after, _ := again.Entries(isServer)
		if !slices.Equal(before, after) {
			t.Fatalf("saving turned %v into %v", before, after)
		}
	})
}
