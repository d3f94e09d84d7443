package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// A document is TOML that is not decoded into settings. TOML has no narrower type for every value.
type document = map[string]any

// explainTOML adds the line and the way out to an error of the decoder.
func explainTOML(err error, text []byte) error {
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		key := strings.Join(unknown.Errors[0].Key(), ".")
		return hint.Wrap(fmt.Errorf("line %d: there is no setting %q", line, key), nearestKey(key))
	}
	number := 0
	if bad, ok := errors.AsType[*toml.DecodeError](err); ok {
		number, _ = bad.Position()
	}
	line := lineAt(text, number)
	var given document
	syntaxErr := toml.Unmarshal(text, &given)
	beforeComment, _, _ := strings.Cut(line, "#")
	if odd := display.OddCharacter(beforeComment); odd != "" && syntaxErr != nil {
		return hint.Wrap(fmt.Errorf("line %d has %s", number, odd), "type that line again in a text editor")
	}
	if setting, ok := settingOn(line); ok {
		return fmt.Errorf("line %d: %w", number, errWrongForm(setting))
	}
	wrong := findWrongForms(given)
	if syntaxErr == nil && len(wrong) == 1 && number > 0 {
		return fmt.Errorf("line %d: %w", number, wrong[0])
	}
	if syntaxErr == nil && len(wrong) > 0 { // The line may be that of another.
		return wrong[0]
	}
	if number == 0 {
		return err
	}
	return hint.Wrap(fmt.Errorf("line %d: %w", number, err), `write key = "text", key = 10 or key = true`)
}

// lineAt returns "" if there is no such line.
func lineAt(text []byte, number int) string {
	lines := strings.Split(string(text), "\n")
	if number < 1 || number > len(lines) {
		return ""
	}
	return lines[number-1]
}

// A form says how a value is written.
type form struct{ problem, example string }

var forms = map[Type]form{
	Text:   {problem: "takes one text in quotes", example: `"text"`},
	Number: {problem: "takes a whole number", example: "10"},
	Bool:   {problem: "takes true or false", example: "true"},
	List:   {problem: "takes a list of texts in brackets", example: `["one", "another"]`},
}

// entryForms has the form of an entry of each table.
var entryForms = map[string]form{
	"services": {
		problem: "takes one port from 1 to 65535, or HOST:PORT in quotes; " +
			"or in quotes PORT/udp, http://HOST:PORT, rdp://HOST:PORT, vnc://HOST:PORT, unix:PATH or kubernetes:PATH",
		example: "5432",
	},
	"sso_rules": {problem: "takes a list of ports and services in brackets", example: `[22, "wiki"]`},
}

func errWrongForm(setting Setting) error {
	if setting.Type == Table {
		return hint.New(setting.Key+" is a table",
			"write ["+setting.Key+"] on a line of its own, and below it: NAME = "+entryForms[setting.Key].example)
	}
	f := forms[setting.Type]
	return hint.New(setting.Key+" "+f.problem, "write "+setting.Key+" = "+f.example)
}

func errWrongEntry(table, name string) error {
	f := entryForms[table]
	return hint.New(table+"."+name+" "+f.problem, "write, below ["+table+"]: "+name+" = "+f.example)
}

// explainEntry says why a table cannot have a value. A service gives its own reason, unless that would repeat a password.
func explainEntry(table, name string, value any) error {
	text, isText := value.(string)
	if table != "services" || !isText {
		return errWrongEntry(table, name)
	}
	err := new(target.Service).UnmarshalText([]byte(text))
	if err == nil || strings.Contains(err.Error(), "@") {
		return errWrongEntry(table, name)
	}
	return hint.Wrap(fmt.Errorf("%s.%s: %w", table, name, err), cmp.Or(hint.Of(err), target.ServiceHint))
}

// settingOn returns the setting that a line gives a value, unless the line is right when it stands alone.
func settingOn(line string) (Setting, bool) {
	key, _, _ := strings.Cut(line, "=")
	setting, ok := Lookup(strings.ToLower(strings.TrimSpace(key)))
	return setting, ok && setting.Type != Table && toml.Unmarshal([]byte(line), new(Settings)) != nil
}

// findWrongForms returns an error for each value whose type does not fit its setting.
func findWrongForms(given document) []error {
	var wrong []error
	for _, key := range slices.Sorted(maps.Keys(given)) {
		setting, known := Lookup(strings.ToLower(key))
		if !known || fits(document{key: given[key]}) {
			continue
		}
		entries, isTable := given[key].(document)
		if !isTable || setting.Type != Table {
			wrong = append(wrong, errWrongForm(setting))
			continue
		}
		for _, name := range slices.Sorted(maps.Keys(entries)) {
			if !fits(document{key: document{name: entries[name]}}) {
				wrong = append(wrong, explainEntry(setting.Key, name, entries[name]))
			}
		}
	}
	return wrong
}

func fits(part document) bool { return toml.Unmarshal(marshal(part), new(Settings)) == nil }

func marshal(part document) []byte {
	text, _ := toml.Marshal(part) // It was read from TOML.
	return text
}

// A suspect is an entry of a table that has the name of a setting, and so may only stand in the wrong place.
type suspect struct {
	table, key string
	asEntry    document
	asSetting  document
}

func findSuspects(text []byte) []suspect {
	var given document
	_ = toml.Unmarshal(text, &given) // The decoder reports a mistake of syntax.
	var suspects []suspect
	for _, table := range slices.Sorted(maps.Keys(given)) {
		entries, _ := given[table].(document)
		for _, key := range slices.Sorted(maps.Keys(entries)) {
			if _, isTable := entries[key].(document); isTable && strings.EqualFold(table, "webhooks") {
				continue // A webhook may have any name.
			}
			if setting, ok := Lookup(strings.ToLower(strings.ReplaceAll(key, "-", "_"))); ok {
				suspects = append(suspects, suspect{
					table:     table,
					key:       key,
					asEntry:   document{table: document{key: entries[key]}},
					asSetting: document{setting.Key: entries[key]},
				})
			}
		}
	}
	return suspects
}

func (s suspect) err(otherwise string) error {
	return hint.Wrap(fmt.Errorf("%s stands below [%s], and so is read as an entry of that table", s.key, s.table),
		"move the line above ["+s.table+"] and any other table; if it is meant as an entry, "+otherwise)
}
