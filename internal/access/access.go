// Package access is the one place that changes who may do what on a server.
//
// A user is a line in authorized_keys (layer 2) and a UUID on each relay's roster (layer 1). Every change runs under
// one lock that all processes share, in an order that a crash cannot turn into a grant: a key line is written after
// everything that it needs, and removed before anything else. The running server then closes what lost its right,
// and carries the change to its relays. What they have not confirmed stays in tw.db as pending.
package access

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred/oidc"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// Access is a server's state folder, opened.
type Access struct {
	source struct {
		sync.Once
		*oidc.Source
		err error
	}
	dir  string
	db   *serverdb.Store
	keys *KeyFile
	bars freshFile[Bars]
	live *config.Live
}

// Exists reports whether a server has run in dir.
func Exists(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, serverdb.File))
	return !errors.Is(err, fs.ErrNotExist)
}

// Open opens a folder in which a server has run.
func Open(ctx context.Context, dir string) (*Access, error) {
	if !Exists(dir) {
		return nil, hint.Wrap(fmt.Errorf("no server has run in %s", dir),
			"run this on the protected host, with its server's --dir; or start one with: tw serve")
	}
	return open(ctx, dir, nil)
}

// Init is for a server that is starting in dir, which must exist but may be new. It records the settings that the
// server was given from outside tw.toml, so that commands go by the same ones until the next start.
func Init(ctx context.Context, dir string, running config.Settings) (*Access, error) {
	return open(ctx, dir, &running)
}

func open(ctx context.Context, dir string, running *config.Settings) (*Access, error) {
	var db *serverdb.Store
	err := withReserve(dir, func() (err error) {
		db, err = serverdb.Open(ctx, dir)
		return err
	})
	if err != nil {
		return nil, err
	}
	var overrides []config.Override
	if running != nil {
		overrides = running.Overrides()
		err = db.PutOverrides(ctx, overrides)
	} else {
		overrides, err = db.Overrides(ctx)
	}
	if err != nil {
		db.Close()
		return nil, err
	}
	a := &Access{dir: dir, db: db, live: config.NewLive(dir, overrides)}
	a.keys, a.bars.Path = new(KeyFile), filepath.Join(dir, BarsFile)
	a.keys.Path = cmp.Or(a.Settings().AuthorizedKeys, filepath.Join(dir, "authorized_keys"))
	return a, nil
}

// Close closes the database.
func (a *Access) Close() error { return a.db.Close() }

// Records returns the database, for reading and writing the records of what has happened.
func (a *Access) Records() *serverdb.Store { return a.db }

// Keys returns the server's authorized_keys.
func (a *Access) Keys() *KeyFile { return a.keys }
