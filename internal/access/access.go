// Package access is the one place that changes who may do what on a server.
//
// A user is a line in authorized_keys (layer 2) and a UUID on each relay's roster (layer 1). Every change runs under
// one lock that all processes share, in an order that a crash cannot turn into a grant: a key line is written after
// everything that it needs, and removed before anything else. The running server then closes what lost its right,
// and carries the change to its relays. What they have not confirmed stays in tw.db as pending.
package access

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/control"
	"github.com/tw-tunnel/tw/internal/hint"
	"github.com/tw-tunnel/tw/internal/store"
	"github.com/tw-tunnel/tw/internal/textfile"
)

// Access is a server's state folder, opened.
type Access struct {
	dir  string
	db   *store.Store
	keys *KeyFile
}

// Exists reports whether a server has run in dir.
func Exists(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, store.File))
	return !errors.Is(err, fs.ErrNotExist)
}

// Open opens a folder in which a server has run.
func Open(ctx context.Context, dir string) (*Access, error) {
	if !Exists(dir) {
		return nil, hint.Wrap(fmt.Errorf("no server has run in %s", dir),
			"start one first with: tw serve; or name its folder with --dir")
	}
	return Init(ctx, dir)
}

// Init is like Open, but sets up a folder that is new. The folder must exist.
func Init(ctx context.Context, dir string) (*Access, error) {
	db, err := store.Open(ctx, dir)
	if err != nil {
		return nil, err
	}
	return &Access{dir: dir, db: db, keys: &KeyFile{Path: filepath.Join(dir, "authorized_keys")}}, nil
}

// Close closes the database.
func (a *Access) Close() error { return a.db.Close() }

// Keys returns the server's authorized_keys.
func (a *Access) Keys() *KeyFile { return a.keys }

// An edit is a hold on the lock.
type edit struct {
	*Access
	file    *authkeys.File // as it is on disk
	changed control.Changed
}

// locked runs do under the lock, after finishing whatever a crash left half done.
func (a *Access) locked(ctx context.Context, do func(*edit) error) (control.Changed, error) {
	unlock, err := textfile.Lock(ctx, filepath.Join(a.dir, ".access.lock"))
	if err != nil {
		return control.Changed{}, err
	}
	defer unlock()
	e := &edit{Access: a}
	if e.file, err = a.keys.Read(); err != nil {
		return control.Changed{}, err
	}
	if err := e.finishMaking(ctx); err != nil {
		return control.Changed{}, err
	}
	err = do(e)
	return e.changed, err
}

// finishMaking settles each user who is still being made: one whose key line was written exists, any other does not.
func (e *edit) finishMaking(ctx context.Context) error {
	making, err := e.db.UsersIn(ctx, store.Making)
	if err != nil {
		return err
	}
	for _, u := range making {
		if u.State = store.Active; len(linesOf(e.file, u.Name, u.Key)) > 0 {
			err = e.db.PutUser(ctx, u)
		} else {
			err = e.db.DeleteUser(ctx, u.Name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// rewrite puts lines in the place of the entries in old, one for one. Entries left over are removed, and lines
// left over are added at the end.
func (e *edit) rewrite(old []*authkeys.Entry, lines []string) error {
	if len(old)+len(lines) == 0 {
		return nil
	}
	replacement := make(map[*authkeys.Entry]string)
	for _, entry := range old {
		if replacement[entry] = ""; len(lines) > 0 {
			replacement[entry], lines = lines[0], lines[1:]
		}
	}
	err := textfile.Replace(e.keys.Path, e.file.Edit(func(entry *authkeys.Entry) string {
		if line, ok := replacement[entry]; ok {
			return line
		}
		return entry.Text
	}, lines...))
	if err != nil {
		return err
	}
	for _, entry := range old {
		e.changed.Fingerprints = append(e.changed.Fingerprints, ssh.FingerprintSHA256(entry.Key))
	}
	e.file, err = e.keys.Read()
	return err
}

// An Outcome says what a change has really done.
type Outcome struct {
	User          User            `json:"user"`
	ServerRunning bool            `json:"server_running"`
	Closed        control.Applied `json:"closed"`
}

// change makes one change to the user called name, and has the server act on it.
func (a *Access) change(ctx context.Context, name string, do func(*edit) error) (Outcome, error) {
	changed, err := a.locked(ctx, do)
	if err != nil && len(changed.Fingerprints) == 0 {
		return Outcome{}, err
	}
	var out Outcome
	var applyErr error
	out.Closed, applyErr = control.Apply.Call(ctx, a.dir, control.Server, changed)
	out.ServerRunning = applyErr == nil
	switch {
	case err != nil:
		return out, hint.Wrap(fmt.Errorf("authorized_keys is changed, but the rest failed: %w", err), "mend that, and run the command again")
	case applyErr != nil && !errors.Is(applyErr, control.ErrNotRunning):
		return out, hint.Wrap(fmt.Errorf("the change is saved, but the server has not confirmed it: %w", applyErr),
			"check the server with: tw status")
	}
	if out.User, err = a.User(ctx, name); errors.Is(err, ErrNoUser) {
		out.User, err = newUser(name, StateRevoked), nil
	}
	return out, err
}
