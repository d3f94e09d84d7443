// Package settings gives each setting its value: from its flag, else TW_NAME, else tw.toml, else the default.
//
// A setting is a field of [Settings]. Its key in tw.toml is the toml tag; its flag is the same with dashes, and its
// variable the same in capitals after TW_.
package settings

import (
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/tw-tunnel/tw/internal/carrier"
	"github.com/tw-tunnel/tw/internal/hint"
	"github.com/tw-tunnel/tw/internal/names"
	"github.com/tw-tunnel/tw/internal/ports"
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
//	path   it names a file; in tw.toml, relative to the state folder
//	fixed  commands go by the value that the server started with, even if tw.toml has changed since
//	secret it may hold a password, and is not recorded
//	page   the dashboard may change it
type Settings struct {
	LogLevel          string `toml:"log_level" check:"level" live:"" page:"" help:"how much to log: debug, info, warn or error"`
	LogLevelSSH       string `toml:"log_level_ssh" check:"level or none" live:"" page:"" help:"the level for logins, sessions and forwards"`
	LogLevelRelay     string `toml:"log_level_relay" check:"level or none" live:"" page:"" help:"the level for relays and the links to them"`
	LogLevelDashboard string `toml:"log_level_dashboard" check:"level or none" live:"" page:"" help:"the level for the dashboard"`
	LogFormat         string `toml:"log_format" check:"format" page:"" help:"text or json"`
	LogDestinations   bool   `toml:"log_destinations" live:"" page:"" help:"name the targets of forwards in the log and the audit trail"`
	AuditRetention    string `toml:"audit_retention" check:"span" live:"" page:"" help:"how long events and past sessions are kept"`

	Carrier   string `toml:"carrier" check:"carrier" page:"" help:"how to reach a relay: auto, upgrade, websocket or xhttp"`
	Proxy     string `toml:"proxy" check:"proxy" secret:"" help:"the URL of an http, https or socks5 proxy, or direct (default: HTTPS_PROXY, ALL_PROXY)"`
	CA        string `toml:"ca" path:"" help:"a file of further certificate authorities to trust, as for a proxy that opens TLS"`
	ResumeFor string `toml:"resume_for" check:"span" page:"" help:"how long open connections wait for a broken path to come back"`

	TLSCert       string   `toml:"tls_cert" path:"" help:"a certificate file to serve, which is reloaded when it changes"`
	TLSKey        string   `toml:"tls_key" path:"" help:"the file with that certificate's key"`
	ACME          bool     `toml:"acme" help:"get and renew a certificate for --address, accepting the authority's terms"`
	ACMEDirectory string   `toml:"acme_directory" help:"the URL of the authority"`
	ACMEEmail     string   `toml:"acme_email" help:"a contact address for the authority"`
	ACMEChallenge string   `toml:"acme_challenge" check:"challenge" help:"any, tls-alpn-01 or http-01"`
	ACMEHTTPPort  int      `toml:"acme_http_port" help:"the port at which http-01 challenges arrive"`
	PlainHTTP     bool     `toml:"plain_http" help:"speak no TLS, behind a web server that does"`
	TrustedProxy  []string `toml:"trusted_proxy" check:"network" help:"an address or network whose X-Forwarded-For and PROXY headers are believed"`
	Site          string   `toml:"site" path:"" help:"a folder of files to show to strangers (default: a 404)"`

	MaxConnectionsPerIP int `toml:"max_connections_per_ip" help:"the most connections from one address"`
	MaxHandshakes       int `toml:"max_handshakes" help:"the most unfinished handshakes"`
	MaxAuthAttempts     int `toml:"max_auth_attempts" page:"" help:"the most keys that one connection may try"`
	MaxSessions         int `toml:"max_sessions" page:"" help:"the most sessions"`
	MaxForwards         int `toml:"max_forwards" page:"" help:"the most forwards in one session"`

	AllowTargets []string `toml:"allow_targets" check:"target" live:"" help:"a name, address or network beyond loopback that users may be granted"`
	TargetProxy  string   `toml:"target_proxy" check:"proxy" secret:"" help:"the URL of a proxy through which such targets are dialled"`

	MaxLease    string   `toml:"max_lease" check:"span" live:"" page:"" help:"the longest that a lease lasts, with its extensions"`
	MaxLeases   int      `toml:"max_leases" live:"" page:"" help:"the most leases that are open at once"`
	KeepLeases  bool     `toml:"keep_leases" live:"" page:"" help:"let leases outlast a stop of the server, which otherwise ends them"`
	MeshAddress string   `toml:"mesh_address" check:"own address" fixed:"" help:"the address of a WireGuard or Tailscale interface, which opens the mesh door"`
	Gateway     []string `toml:"gateway" check:"gateway" help:"ADDR=SERVER opens the ssh door for that server's leases"`
	HTTPDoor    []string `toml:"http_door" check:"server" help:"opens the http door for this server's leases"`

	Console bool `toml:"console" help:"serve the browser's terminal and files at /console/"`

	SSOIssuer       string   `toml:"sso_issuer" check:"issuer" fixed:"" help:"the URL of an OpenID Connect provider"`
	SSOClientID     string   `toml:"sso_client_id" fixed:"" help:"tw's client id there"`
	SSOScopes       []string `toml:"sso_scopes" help:"the scopes to ask for"`
	SSORolesClaim   string   `toml:"sso_roles_claim" live:"" help:"the claim that has groups or roles, with dots for a nested one"`
	SSOOperatorRole string   `toml:"sso_operator_role" live:"" help:"the role that may use the dashboard"`
	SSOTTL          string   `toml:"sso_ttl" check:"span" live:"" help:"how long a sign-on lasts"`
	SSORules        Rules    `toml:"sso_rules" live:""`

	SSHListen      string `toml:"ssh_listen" check:"listen or off" help:"an address at which SSH is open directly, which skips layer 1"`
	AuthorizedKeys string `toml:"authorized_keys" path:"" fixed:"" help:"the key file (default: authorized_keys in the state folder)"`

	Listen  string `toml:"listen" check:"listen" help:"the address to listen on"`
	Address string `toml:"address" check:"address" help:"the HOST[:PORT] that servers and users dial (default: an address of this host)"`

	RelayListen  string `toml:"relay_listen" check:"listen or off" page:"" help:"where the built-in relay listens, or off"`
	RelayAddress string `toml:"relay_address" check:"address" page:"" help:"the HOST[:PORT] at which users reach the built-in relay"`

	Dashboard         string   `toml:"dashboard" check:"listen or off" help:"where the dashboard listens, or off"`
	DashboardTLSCert  string   `toml:"dashboard_tls_cert" path:"" help:"a certificate file, with which the dashboard speaks HTTPS"`
	DashboardTLSKey   string   `toml:"dashboard_tls_key" path:"" help:"the file with that certificate's key"`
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
		SSOScopes: []string{"openid", "profile", "email"}, SSORolesClaim: "groups", SSOTTL: "8h",
		MaxLease: "24h", MaxLeases: 10,
		SSHListen: Off, Carrier: "auto", ResumeFor: "5m",
		ACMEDirectory: "https://acme-v02.api.letsencrypt.org/directory", ACMEChallenge: "any", ACMEHTTPPort: 80,
		MaxConnectionsPerIP: 1000, MaxHandshakes: 4096, MaxAuthAttempts: 10, MaxSessions: 10_000, MaxForwards: 1024,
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
		s.resolve(key, "")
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

// resolve makes a setting that names a file absolute, so that every process finds the same one.
func (s *Settings) resolve(key, dir string) {
	if _, value := s.field(key); Has(key, "path") && value.String() != "" && !filepath.IsAbs(value.String()) {
		if path, err := filepath.Abs(filepath.Join(dir, value.String())); err == nil {
			value.SetString(path)
		}
	}
}

// Dialer returns a dialer that goes by the settings carrier, proxy and ca.
func (s *Settings) Dialer() (*carrier.Dialer, error) {
	trust, err := carrier.LoadTrust(s.CA)
	return &carrier.Dialer{Kind: carrier.Kind(s.Carrier), Trust: trust, Proxy: s.Proxy}, err
}
