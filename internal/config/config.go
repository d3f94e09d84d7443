// Package config gives each setting its value: from its flag, else TW_NAME, else tw.toml, else the default.
// [Load] reads them once, [Live] follows the file, and [Save] changes it.
//
// A setting is a field of one of the structs that [Settings] embeds. Its key in tw.toml is the toml tag. Its flag is
// the same with dashes, and its variable the same in capitals after TW_. The help tag describes it, and the check tag
// names what its value must pass. The tags live, page, fixed, rights, file, secret and path have no value; [Setting]
// explains them.
package config

import (
	"math"
	"time"

	"github.com/tw-tunnel/tw/internal/access/ceiling"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
)

// File is the name of the settings file in the state folder.
const File = "tw.toml"

// Off is the value of an address at which nothing should listen.
const Off = "off"

// Settings has the settings of every role, since one folder and one file can serve several. Code that plays one role
// takes only that role's part.
type Settings struct {
	Log
	Dial
	Limits
	Relay
	Server
	Dashboard
	Client

	// Origins says, for each setting that is not at its default, where the value came from.
	Origins map[string]Origin `toml:"-"`

	// misplaced has a warning for each entry of a table that would be a valid setting above it.
	misplaced []error
}

// Log has the settings of every process's log.
type Log struct {
	LogLevel          string `toml:"log_level" check:"level" live:"" page:"" help:"how much to log: debug, info, warn or error"`
	LogLevelSSH       string `toml:"log_level_ssh" check:"level or none" live:"" page:"" help:"the level for logins, sessions and forwards"`
	LogLevelRelay     string `toml:"log_level_relay" check:"level or none" live:"" page:"" help:"the level for relays and the links to them"`
	LogLevelDashboard string `toml:"log_level_dashboard" check:"level or none" live:"" page:"" help:"the level for the dashboard"`
	LogFormat         string `toml:"log_format" check:"format" page:"" help:"text or json"`

	LogDestinations bool     `toml:"log_destinations" live:"" page:"" help:"name the targets of forwards in the log and the audit trail"`
	AuditRetention  Duration `toml:"audit_retention" check:"duration" live:"" page:"" help:"how long events and past sessions are kept"`
}

// Dial has the settings with which a server or a client reaches a relay.
type Dial struct {
	Carrier   carrier.Kind `toml:"carrier" check:"carrier" page:"" help:"how to reach a relay: auto, upgrade, websocket or xhttp"`
	Proxy     string       `toml:"proxy" check:"proxy" secret:"" help:"the URL of an http, https or socks5 proxy, or direct (default: HTTPS_PROXY, ALL_PROXY)"`
	CA        string       `toml:"ca" path:"" help:"a file of further certificate authorities to trust, as for a proxy that opens TLS"`
	UserAgent string       `toml:"user_agent" check:"header" help:"the User-Agent for relays, proxies and the sign-on provider (default: a browser's)"`
	ResumeFor Duration     `toml:"resume_for" check:"duration" page:"" help:"how long open connections wait for a broken path to come back"`
}

// Limits has the bounds on what strangers can start at a relay or a server.
type Limits struct {
	MaxConnectionsPerIP int `toml:"max_connections_per_ip" help:"the most connections from one address"`
	MaxHandshakes       int `toml:"max_handshakes" help:"the most unfinished handshakes"`
}

// Relay has the settings of a relay.
type Relay struct {
	Listen  string `toml:"listen" check:"listen" help:"the address to listen on"`
	Address string `toml:"address" check:"address" help:"the HOST[:PORT] that servers and users dial (default: an address of this host)"`

	// PublicPort is zero if it is not set.
	PublicPort int `toml:"public_port" check:"port" help:"the port of an --address that has none, where that is mapped to --listen's"`

	TLSCert       string   `toml:"tls_cert" path:"" help:"a certificate file to serve, which is reloaded when it changes"`
	TLSKey        string   `toml:"tls_key" path:"" help:"the file with that certificate's key"`
	ACME          bool     `toml:"acme" help:"get and renew a certificate for --address, accepting the authority's terms"`
	ACMEDirectory string   `toml:"acme_directory" help:"the URL of the authority"`
	ACMEEmail     string   `toml:"acme_email" help:"a contact address for the authority"`
	ACMEChallenge string   `toml:"acme_challenge" check:"challenge" help:"any, tls-alpn-01 or http-01"`
	ACMEHTTPPort  int      `toml:"acme_http_port" help:"the port at which http-01 challenges arrive"`
	PlainHTTP     bool     `toml:"plain_http" help:"speak no TLS, behind a web server that does"`
	TrustedProxy  []string `toml:"trusted_proxy" check:"network" help:"an address or network whose X-Forwarded-For and PROXY headers are believed"`

	Site     string   `toml:"site" path:"" help:"a folder of files to show to strangers (default: a 404)"`
	Console  bool     `toml:"console" help:"serve the browser's terminal and files at /console/"`
	Gateway  []string `toml:"gateway" check:"gateway" help:"ADDR=SERVER opens the ssh door for that server's leases"`
	HTTPDoor []string `toml:"http_door" check:"server" help:"opens the http door for this server's leases"`
	WebDoor  []string `toml:"web_door" check:"web door" help:"NAME=SERVER passes NAME.ADDRESS on to that server, and SERVER alone every other name"`
}

// Server has the settings of a server.
type Server struct {
	MaxAuthAttempts int `toml:"max_auth_attempts" page:"" help:"the most keys that one connection may try"`
	MaxSessions     int `toml:"max_sessions" page:"" help:"the most sessions"`
	MaxForwards     int `toml:"max_forwards" page:"" help:"the most forwards in one session"`

	MaxSessionsPerUser int  `toml:"max_sessions_per_user" live:"" page:"" help:"the most sessions of one user"`
	MaxBufferPerUser   Size `toml:"max_buffer_per_user" check:"size" live:"" page:"" help:"the most memory that one user's data in transit takes"`

	// AllowAccounts is nil if it is not set, and empty if it allows no account. [Server.AccountCeiling] interprets it.
	AllowAccounts []string `toml:"allow_accounts" check:"account" live:"" file:"" rights:"" help:"the only accounts for which certificates are signed"`
	ConsoleLinks  bool     `toml:"console_links" live:"" rights:"" help:"print invites as links into a relay's console, where it has one"`

	ForwardingAccounts []string `toml:"forwarding_accounts" check:"account" live:"" file:"" rights:"" help:"the accounts whose certificates let sshd forward ports, as some editors need"`

	AuthorizedKeys string           `toml:"authorized_keys" path:"" fixed:"" rights:"" help:"the key file (default: authorized_keys in the state folder)"`
	SSHListen      string           `toml:"ssh_listen" check:"listen or off" rights:"" help:"an address at which SSH is open directly, which skips layer 1"`
	AllowTargets   target.Allowlist `toml:"allow_targets" check:"target" live:"" rights:"" help:"a name, address or network beyond loopback that users may be granted"`
	TargetProxy    string           `toml:"target_proxy" check:"proxy" secret:"" help:"the URL of a proxy through which such targets are dialled"`

	MaxLease    Duration `toml:"max_lease" check:"duration" live:"" page:"" rights:"" help:"the longest that a lease lasts, with its extensions"`
	MaxLeases   int      `toml:"max_leases" live:"" page:"" help:"the most leases that are open at once"`
	KeepLeases  bool     `toml:"keep_leases" live:"" page:"" help:"let leases outlast a stop of the server, which otherwise ends them"`
	MeshAddress string   `toml:"mesh_address" check:"own address" fixed:"" rights:"" help:"the address of a WireGuard or Tailscale interface, which opens the mesh door"`

	P2P bool `toml:"p2p" page:"" rights:"" help:"move sessions from the relay to a direct path, where one can be had"`

	RelayListen  string `toml:"relay_listen" check:"listen or off" page:"" help:"where the built-in relay listens, or off"`
	RelayAddress string `toml:"relay_address" check:"address" page:"" help:"the HOST[:PORT] at which users reach the built-in relay"`

	SSOIssuer       string   `toml:"sso_issuer" check:"issuer" fixed:"" rights:"" help:"the URL of an OpenID Connect provider"`
	SSOClientID     string   `toml:"sso_client_id" fixed:"" rights:"" help:"tw's client id there"`
	SSOClientSecret string   `toml:"sso_client_secret" file:"" secret:"" help:"tw's client secret, if the provider wants one; the login link has it"`
	SSORedirectPort int      `toml:"sso_redirect_port" check:"port" help:"the local port to which the provider sends tw login back (default: any)"`
	SSOScopes       []string `toml:"sso_scopes" help:"the scopes to ask for"`
	SSORolesClaim   string   `toml:"sso_roles_claim" live:"" rights:"" help:"the claim that has groups or roles, with dots for a nested one"`
	SSOOperatorRole string   `toml:"sso_operator_role" live:"" rights:"" help:"the role that may use the dashboard"`
	SSOReadOnlyRole string   `toml:"sso_read_only_role" live:"" rights:"" help:"the role that may look at the dashboard, but change nothing"`
	SSOTTL          Duration `toml:"sso_ttl" check:"duration" live:"" rights:"" help:"how long a sign-on lasts"`
	SSORules        Rules    `toml:"sso_rules" live:""`

	Publish        []string `toml:"publish" check:"label" live:"" file:"" rights:"" help:"the web services that browsers reach at NAME.RELAY, which skips layer 1"`
	PublishACME    bool     `toml:"publish_acme" live:"" file:"" help:"get and renew their certificates, accepting the authority's terms"`
	PublishTLSCert string   `toml:"publish_tls_cert" live:"" file:"" path:"" help:"a certificate file for them, which is reloaded when it changes"`
	PublishTLSKey  string   `toml:"publish_tls_key" live:"" file:"" path:"" help:"the file with that certificate's key"`

	Services target.Services `toml:"services" live:""`
	Webhooks Webhooks        `toml:"webhooks" live:""`
}

// Dashboard has the settings of a server's dashboard.
type Dashboard struct {
	DashboardListen   string   `toml:"dashboard" check:"listen or off" help:"where the dashboard listens, or off"`
	DashboardTLSCert  string   `toml:"dashboard_tls_cert" path:"" help:"a certificate file, with which the dashboard speaks HTTPS"`
	DashboardTLSKey   string   `toml:"dashboard_tls_key" path:"" help:"the file with that certificate's key"`
	DashboardInsecure bool     `toml:"dashboard_insecure" help:"let the dashboard listen beyond loopback without TLS"`
	DashboardHosts    []string `toml:"dashboard_hosts" help:"further host names under which the dashboard answers"`
	DashboardURL      string   `toml:"dashboard_url" check:"public URL" help:"the dashboard's address behind a reverse proxy"`
}

// Client has the settings of a client.
type Client struct {
	Bind string `toml:"bind" check:"bind" help:"the IP address at which ports open; whoever reaches it gets your access (default: loopback)"`

	NoP2P bool `toml:"no_p2p" help:"stay on the relay, even if the server offers a direct path"`
}

// Defaults returns the settings as they are when nothing is given.
func Defaults() Settings {
	return Settings{
		Log:    Log{LogLevel: "info", LogFormat: "text", LogDestinations: true, AuditRetention: "90d"},
		Dial:   Dial{Carrier: carrier.Auto, ResumeFor: "5m"},
		Limits: Limits{MaxConnectionsPerIP: 1000, MaxHandshakes: 4096},
		Relay: Relay{
			Listen:        ":443",
			ACMEDirectory: "https://acme-v02.api.letsencrypt.org/directory",
			ACMEChallenge: "any",
			ACMEHTTPPort:  80,
		},
		Server: Server{
			MaxAuthAttempts:    10,
			MaxSessions:        10_000,
			MaxForwards:        1024,
			MaxSessionsPerUser: 1000,
			MaxBufferPerUser:   "96MiB",
			ConsoleLinks:       true,
			SSHListen:          Off,
			MaxLease:           "24h",
			MaxLeases:          10,
			RelayListen:        "127.0.0.1:7443",
			SSOScopes:          []string{"openid", "profile", "email"},
			SSORolesClaim:      "groups",
			SSOTTL:             "8h",
		},
		Dashboard: Dashboard{DashboardListen: "127.0.0.1:7080"},
		Origins:   make(map[string]Origin),
	}
}

// An Origin is where a value came from. The zero Origin is the default.
type Origin string

// These are the origins, the strongest first.
const (
	FromFlag Origin = "flag"
	FromEnv  Origin = "environment"
	FromFile Origin = File
)

// Retention returns how long events are kept. If audit_retention is ambiguous, that is for good.
func (l Log) Retention() time.Duration {
	if l.AuditRetention.Ambiguity() != nil {
		return math.MaxInt64
	}
	return l.AuditRetention.Value()
}

// AccountCeiling returns the limit that allow_accounts sets.
func (s Server) AccountCeiling() ceiling.Accounts {
	return ceiling.Accounts{Unset: s.AllowAccounts == nil, Listed: s.AllowAccounts, Forwarding: s.ForwardingAccounts}
}

// Dialer returns a dialer that goes by these settings.
func (d Dial) Dialer() (*carrier.Dialer, error) {
	trust, err := carrier.LoadTrust(d.CA)
	if err != nil {
		return nil, err
	}
	return &carrier.Dialer{Kind: d.Carrier, Trust: trust, Proxy: d.Proxy, UserAgent: d.UserAgent}, nil
}
