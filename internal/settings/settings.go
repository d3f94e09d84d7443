// Package settings gives each setting its value: from its flag, else TW_NAME, else tw.toml, else the default.
//
// A setting is a field of [Settings]. Its key in tw.toml is the toml tag; its flag is the same with dashes, and its
// variable the same in capitals after TW_.
package settings

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/tw-tunnel/tw/internal/ports"

	"github.com/tw-tunnel/tw/internal/hint"
	"github.com/tw-tunnel/tw/internal/names"
)

// File is the name of the settings file in the state folder.
const File = "tw.toml"

const maxFile = 1 << 20

// Off is the value of an address at which nothing should listen.
const Off = "off"

// Settings has every setting of every role. The further tags are:
//
//	help   the flag's description
//	check  what the text must be, as a key of checks
//	live   a running server follows a change, with no restart
//	page   the dashboard may change it
type Settings struct {
	LogLevel          string `toml:"log_level" check:"level" live:"" page:"" help:"how much to log: debug, info, warn or error"`
	LogLevelSSH       string `toml:"log_level_ssh" check:"level or none" live:"" page:"" help:"the level for logins, sessions and forwards"`
	LogLevelRelay     string `toml:"log_level_relay" check:"level or none" live:"" page:"" help:"the level for relays and the links to them"`
	LogLevelDashboard string `toml:"log_level_dashboard" check:"level or none" live:"" page:"" help:"the level for the dashboard"`
	LogFormat         string `toml:"log_format" check:"format" page:"" help:"text or json"`
	LogDestinations   bool   `toml:"log_destinations" live:"" page:"" help:"name the targets of forwards in the log and the audit trail"`
	AuditRetention    string `toml:"audit_retention" check:"span" live:"" page:"" help:"how long events and past sessions are kept"`

	Listen  string `toml:"listen" check:"listen" help:"the address to listen on"`
	Address string `toml:"address" check:"address" help:"the HOST[:PORT] that servers and users dial (default: an address of this host)"`

	RelayListen  string `toml:"relay_listen" check:"listen or off" page:"" help:"where the built-in relay listens, or off"`
	RelayAddress string `toml:"relay_address" check:"address" page:"" help:"the HOST[:PORT] at which users reach the built-in relay"`

	Dashboard         string   `toml:"dashboard" check:"listen or off" help:"where the dashboard listens, or off"`
	DashboardTLSCert  string   `toml:"dashboard_tls_cert" help:"a certificate file, with which the dashboard speaks HTTPS"`
	DashboardTLSKey   string   `toml:"dashboard_tls_key" help:"the file with that certificate's key"`
	DashboardInsecure bool     `toml:"dashboard_insecure" help:"let the dashboard listen beyond loopback without TLS"`
	DashboardHosts    []string `toml:"dashboard_hosts" help:"further host names under which the dashboard answers"`

	Services ports.Services `toml:"services" live:""`

	// Origins says, for each setting that is not at its default, where the value came from.
	Origins map[string]Origin `toml:"-"`
}

// Defaults returns the settings as they are when nothing is given.
func Defaults() Settings {
	return Settings{
		LogLevel: "info", LogFormat: "text", LogDestinations: true, AuditRetention: "90d",
		Listen:      ":443",
		RelayListen: "127.0.0.1:7443",
		Dashboard:   "127.0.0.1:7080",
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

// Has reports whether a setting has a tag, such as live.
func Has(key, tag string) bool {
	field, _ := new(Settings).field(key)
	_, ok := field.Tag.Lookup(tag)
	return ok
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
	if !slices.Contains(Keys(), key) {
		return hint.New("there is no such setting", "the nearest is "+names.Nearest(key, Keys()))
	}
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
