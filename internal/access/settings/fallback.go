package settings

import (
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
)

// FromFile is [Open] for a folder whose database cannot be read. It knows only tw.toml, and so must decide no grant.
func FromFile(dir string, db *serverdb.DB) *Settings {
	return &Settings{dir: dir, db: db, live: config.NewLive(dir, nil)}
}
