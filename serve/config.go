package serve

import (
	"log/slog"
	"time"

	"github.com/tw-tunnel/tw/internal/config"
)

// Config says how to run a server. Only Dir is needed. A field that is not zero counts as the flag of the same name
// does: it overrides TW_* and tw.toml.
type Config struct {
	// Dir is the state folder. The server makes it and its files on first start.
	Dir string

	// Join is a relay's join code. It is needed once, and harmless after that.
	Join string

	// AllowTargets has the names, addresses and networks beyond loopback that users may be granted.
	AllowTargets []string

	// AuthorizedKeys names the key file. The default is authorized_keys in Dir.
	AuthorizedKeys string

	// Carrier is how to reach a relay: "auto" (the default), "upgrade", "websocket" or "xhttp".
	Carrier string

	// Proxy is the URL of an http, https or socks5 proxy, or "direct". By default, HTTPS_PROXY and ALL_PROXY decide.
	Proxy string

	// CA names a file of further certificate authorities to trust.
	CA string

	// ResumeFor is how long open connections wait for a broken path to come back. The default is five minutes.
	ResumeFor time.Duration

	// Settings gives the other settings by their key in tw.toml, such as "log_destinations". Giving one both here and
	// in its own field is an error.
	Settings map[string]string

	// IgnoreEnv makes the server ignore the TW_* variables.
	IgnoreEnv bool

	// Log receives the server's messages. Nil discards them.
	Log *slog.Logger
}

func (cfg Config) load() (config.Settings, error) {
	flags, err := config.MergeFlags(cfg.Settings, map[string]string{
		"allow_targets":   config.ListText(cfg.AllowTargets),
		"authorized_keys": cfg.AuthorizedKeys,
		"carrier":         cfg.Carrier,
		"proxy":           cfg.Proxy,
		"ca":              cfg.CA,
		"resume_for":      config.DurationText(cfg.ResumeFor),
	})
	if err != nil {
		return config.Settings{}, err
	}
	return config.Load(config.Sources{Dir: cfg.Dir, Flags: flags, IgnoreEnv: cfg.IgnoreEnv})
}
