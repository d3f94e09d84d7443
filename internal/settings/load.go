package settings

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/tw-tunnel/tw/internal/hint"
	"github.com/tw-tunnel/tw/internal/names"
	"github.com/tw-tunnel/tw/internal/textfile"
)

// Load returns the defaults, overlaid by the file in dir if there is one, then by the environment, and then by
// flags, which maps keys to text. With an empty dir, no file is read.
func Load(dir string, flags map[string]string) (Settings, error) {
	path := filepath.Join(dir, File)
	text, err := read(dir)
	if err != nil {
		return Settings{}, err
	}
	s, err := parse(dir, text)
	if err != nil {
		return s, fmt.Errorf("%s: %w", path, err)
	}
	for _, key := range Keys() {
		if text := os.Getenv(Variable(key)); text != "" {
			if err := s.Set(key, text, FromEnv); err != nil {
				return s, hint.Wrap(fmt.Errorf("%s: %w", Variable(key), err), "change or unset that variable")
			}
		}
	}
	for key, text := range flags {
		if err := s.Set(key, text, FromFlag); err != nil {
			return s, hint.Misuse(fmt.Errorf("--%s: %w", Flag(key), err))
		}
	}
	return s, nil
}

func read(dir string) ([]byte, error) {
	if dir == "" {
		return nil, nil
	}
	text, err := textfile.Read(filepath.Join(dir, File), maxFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return text, err
}

func parse(dir string, text []byte) (Settings, error) {
	s := Defaults()
	err := toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&s)
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		key := strings.Join(unknown.Errors[0].Key(), ".")
		return s, hint.Wrap(fmt.Errorf("line %d: there is no setting %q", line, key), "the nearest is "+names.Nearest(key, Keys()))
	}
	if bad, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := bad.Position()
		return s, hint.Wrap(fmt.Errorf("line %d: %w", line, err), `write key = "text", key = 10 or key = true`)
	}
	var given map[string]any
	if err = errors.Join(err, toml.Unmarshal(text, &given)); err != nil {
		return s, err
	}
	for written := range given {
		key := strings.ToLower(written) // as the decoder has matched it
		s.resolve(key, dir)
		if s.Origins[key] = FromFile; s.check(key) != nil {
			return s, hint.Wrap(fmt.Errorf("%s: %w", key, s.check(key)), "mend that line")
		}
	}
	return s, nil
}
