package config

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

const maxFileSize = 1 << 20

// Sources says where [Load] finds settings.
type Sources struct {
	// Dir is the state folder, which may have a tw.toml. If it is empty, no file is read.
	Dir string
	// Flags maps keys to values, as text. They override everything else.
	Flags map[string]string
	// IgnoreEnv leaves the TW_* variables out.
	IgnoreEnv bool
}

// Load returns the defaults, overlaid by the file, then by the environment, and then by the flags.
func Load(from Sources) (Settings, error) {
	text, err := read(from.Dir)
	if err != nil {
		return Settings{}, err
	}
	s, err := parse(from.Dir, text)
	if err != nil {
		return Settings{}, fmt.Errorf("%s: %w", filepath.Join(from.Dir, File), err)
	}
	if !from.IgnoreEnv {
		if err := s.applyEnv(); err != nil {
			return Settings{}, err
		}
	}
	for key, text := range from.Flags {
		if err := s.Set(key, text, FromFlag); err != nil {
			return Settings{}, hint.Misuse(fmt.Errorf("--%s: %w", Flag(key), err))
		}
	}
	return s, nil
}

func (s *Settings) applyEnv() error {
	for _, setting := range All {
		variable := Variable(setting.Key)
		text := os.Getenv(variable)
		if text == "" {
			continue
		}
		if err := s.Set(setting.Key, text, FromEnv); err != nil {
			return hint.Wrap(fmt.Errorf("%s: %w", variable, err), "change or unset that variable")
		}
	}
	return nil
}

// read returns the text of the file in dir. A missing file is an empty one.
func read(dir string) ([]byte, error) {
	if dir == "" {
		return nil, nil
	}
	text, err := safefile.Read(filepath.Join(dir, File), maxFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return text, err
}

func parse(dir string, text []byte) (Settings, error) {
	s, err := decode(dir, text)
	if err == nil {
		return s, nil
	}
	if misplaced := findMisplaced(dir, text); misplaced != nil {
		return s, misplaced
	}
	return s, err
}

func decode(dir string, text []byte) (Settings, error) {
	s := Defaults()
	if err := toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&s); err != nil {
		return s, explainTOML(err, text)
	}
	var given map[string]any // Only its keys are used, and TOML has no narrower type for every value.
	if err := toml.Unmarshal(text, &given); err != nil {
		return s, err
	}
	for written := range given {
		key := strings.ToLower(written) // The decoder has matched it in any letter case.
		setting, ok := Lookup(key)
		if !ok {
			return s, hint.Wrap(fmt.Errorf("there is no setting %q", written), nearestKey(key))
		}
		if err := s.accept(setting, FromFile, dir); err != nil {
			return s, hint.Wrap(fmt.Errorf("%s: %w", key, err), "fix that line")
		}
	}
	return s, nil
}

// explainTOML adds the line and the way out to an error of the decoder.
func explainTOML(err error, text []byte) error {
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		key := strings.Join(unknown.Errors[0].Key(), ".")
		return hint.Wrap(fmt.Errorf("line %d: there is no setting %q", line, key), nearestKey(key))
	}
	if bad, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := bad.Position()
		if setting, ok := settingOnLine(text, line); ok {
			return hint.Wrap(fmt.Errorf("line %d: %s %s", line, setting.Key, forms[setting.Type].problem),
				"write "+setting.Key+" = "+forms[setting.Type].example)
		}
		return hint.Wrap(fmt.Errorf("line %d: %w", line, err), `write key = "text", key = 10 or key = true`)
	}
	return err
}

// forms says how a value of each type is written.
var forms = map[Type]struct{ problem, example string }{
	Text:   {problem: "takes one text in quotes", example: `"text"`},
	Number: {problem: "takes a whole number", example: "10"},
	Bool:   {problem: "takes true or false", example: "true"},
	List:   {problem: "takes a list of texts in brackets", example: `["one", "another"]`},
}

// settingOnLine returns the setting that a line gives a value, unless the line is right when it stands alone.
func settingOnLine(text []byte, number int) (Setting, bool) {
	lines := strings.Split(string(text), "\n")
	if number < 1 || number > len(lines) {
		return Setting{}, false
	}
	line := lines[number-1]
	key, _, _ := strings.Cut(line, "=")
	setting, ok := Lookup(strings.ToLower(strings.TrimSpace(key)))
	return setting, ok && setting.Type != Table && toml.Unmarshal([]byte(line), new(Settings)) != nil
}

// findMisplaced returns an error for a setting that stands below a table's heading, and is no valid entry of that table.
func findMisplaced(dir string, text []byte) error {
	var given map[string]any
	_ = toml.Unmarshal(text, &given) // The decoder reports a mistake of syntax.
	for _, table := range slices.Sorted(maps.Keys(given)) {
		entries, _ := given[table].(map[string]any)
		for _, key := range slices.Sorted(maps.Keys(entries)) {
			if _, ok := Lookup(strings.ToLower(key)); !ok {
				continue
			}
			alone, _ := toml.Marshal(map[string]map[string]any{table: {key: entries[key]}}) // It was read from TOML.
			if _, err := decode(dir, alone); err != nil {
				return hint.Wrap(fmt.Errorf("%s stands below [%s], and so is read as an entry of that table", key, table),
					"move the line above ["+table+"] and any other table; if it is meant as an entry, fix its value")
			}
		}
	}
	return nil
}
