// Package settings gives each setting its value: from its flag, else TW_NAME, else tw.toml, else the default.
//
// A setting is a field of [Settings]. Its key in tw.toml is the toml tag; its flag is the same with dashes, and its
// variable the same in capitals after TW_.
package settings

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/tw-tunnel/tw/internal/hint"
	"github.com/tw-tunnel/tw/internal/names"
	"github.com/tw-tunnel/tw/internal/textfile"
)

// File is the name of the settings file in the state folder.
const File = "tw.toml"

const maxFile = 1 << 20

// Off is the value of an address at which nothing should listen.
const Off = "off"

// Settings has every setting of every role.
type Settings struct {
	LogLevel  string `toml:"log_level" help:"how much to log: debug, info, warn or error" oneof:"debug info warn error"`
	LogFormat string `toml:"log_format" help:"text or json" oneof:"text json"`

	Listen  string `toml:"listen" help:"the address to listen on"`
	Address string `toml:"address" help:"the HOST[:PORT] that servers and users dial (default: an address of this host)"`

	RelayListen  string `toml:"relay_listen" help:"where the built-in relay listens, or off"`
	RelayAddress string `toml:"relay_address" help:"the HOST[:PORT] at which users reach the built-in relay"`

	// Origins says, for each setting that is not at its default, where the value came from.
	Origins map[string]Origin `toml:"-"`
}

// Defaults returns the settings as they are when nothing is given.
func Defaults() Settings {
	return Settings{
		LogLevel: "info", LogFormat: "text",
		Listen:      ":443",
		RelayListen: "127.0.0.1:7443",
		Origins:     make(map[string]Origin),
	}
}

// An Origin is where a value came from.
type Origin string

// The origins, the strongest first.
const (
	FromFlag Origin = "flag"
	FromEnv  Origin = "environment"
	FromFile Origin = File
)

// Flag returns the name of a setting's flag, without the dashes in front.
func Flag(key string) string { return strings.ReplaceAll(key, "_", "-") }

// Variable returns the name of a setting's environment variable.
func Variable(key string) string { return "TW_" + strings.ToUpper(key) }

// Keys lists the settings.
func Keys() (keys []string) {
	for field := range reflect.TypeFor[Settings]().Fields() {
		if key := field.Tag.Get("toml"); key != "-" {
			keys = append(keys, key)
		}
	}
	return keys
}

// field panics on a key that is not among the Keys.
func (s *Settings) field(key string) (reflect.StructField, reflect.Value) {
	for field, value := range reflect.ValueOf(s).Elem().Fields() {
		if field.Tag.Get("toml") == key {
			return field, value
		}
	}
	panic("settings: no key " + key)
}

// Help describes a setting in one line.
func Help(key string) string {
	field, _ := new(Settings).field(key)
	return field.Tag.Get("help")
}

// Kind returns the Go kind of a setting.
func Kind(key string) reflect.Kind {
	field, _ := new(Settings).field(key)
	return field.Type.Kind()
}

// Get returns a setting as [Settings.Set] reads it.
func (s *Settings) Get(key string) string {
	_, value := s.field(key)
	if list, ok := reflect.TypeAssert[[]string](value); ok {
		return strings.Join(list, ",")
	}
	return fmt.Sprint(value)
}

// Set reads a setting from text. A list is parted by commas.
func (s *Settings) Set(key, text string, origin Origin) error {
	_, value := s.field(key)
	text = strings.TrimSpace(text)
	switch value.Kind() {
	case reflect.String:
		value.SetString(text)
	case reflect.Slice:
		value.Set(reflect.ValueOf(strings.Fields(strings.ReplaceAll(text, ",", " "))))
	case reflect.Int:
		n, err := strconv.Atoi(text)
		if err != nil {
			return fmt.Errorf("%q is not a whole number", text)
		}
		value.SetInt(int64(n))
	case reflect.Bool:
		b, err := strconv.ParseBool(text)
		if err != nil {
			return fmt.Errorf("%q is neither true nor false", text)
		}
		value.SetBool(b)
	default:
		return errors.New("it can be set only in " + File)
	}
	s.Origins[key] = origin
	return s.check(key)
}

func (s *Settings) check(key string) error {
	field, value := s.field(key)
	if choices := field.Tag.Get("oneof"); choices != "" {
		value.SetString(strings.ToLower(value.String()))
		if !strings.Contains(" "+choices+" ", " "+value.String()+" ") || strings.Contains(value.String(), " ") {
			return fmt.Errorf("%q is not one of: %s", value.String(), strings.ReplaceAll(choices, " ", ", "))
		}
	}
	if value.CanInt() && value.Int() < 1 {
		return errors.New("it must be 1 or more")
	}
	return nil
}

// Load returns the defaults, overlaid by the file in dir if there is one, and then by the environment.
func Load(dir string) (Settings, error) {
	path := filepath.Join(dir, File)
	text, err := textfile.Read(path, maxFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return Settings{}, err
	}
	s, err := parse(text)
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
	return s, nil
}

func parse(text []byte) (Settings, error) {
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
		if s.Origins[key] = FromFile; s.check(key) != nil {
			return s, hint.Wrap(fmt.Errorf("%s: %w", key, s.check(key)), "mend that line")
		}
	}
	return s, nil
}
