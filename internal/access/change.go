package access

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// An edit is a hold on the lock.
type edit struct {
	*Access
	file    *authkeys.File // as it is on disk
	changed ipc.Changed
	wrote   bool // a file of layer 2

	// unsettled is why what a crash left is still half done. It stops grants, and must not stop a revocation.
	unsettled error
}

// locked runs do under the lock, after finishing whatever a crash left half done.
func (a *Access) locked(ctx context.Context, do func(*edit) error) (*edit, error) {
	e := &edit{Access: a}
	unlock, err := safefile.Lock(ctx, filepath.Join(a.dir, ".access.lock"))
	if err != nil {
		return e, err
	}
	defer unlock()
	if e.file, err = a.keys.Read(); err != nil {
		return e, err
	}
	e.unsettled = e.finishMaking(ctx)
	return e, do(e)
}

// finishMaking settles the users who are still being made. Their key lines were to be written as one: if any is in
// the file they all exist, and otherwise none does.
func (e *edit) finishMaking(ctx context.Context) error {
	making, err := e.db.UsersIn(ctx, serverdb.Making)
	if err != nil || len(making) == 0 {
		return err
	}
	return e.settle(ctx, making, slices.ContainsFunc(making, func(u serverdb.User) bool {
		key, err := sshkey.ParsePublic(u.Key)
		return err == nil && len(e.file.Lookup(key)) > 0
	}))
}

func (e *edit) settle(ctx context.Context, making []serverdb.User, made bool) error {
	return e.db.Update(ctx, func(tx *serverdb.Store) (err error) {
		for _, u := range making {
			if u.State = serverdb.Active; made {
				err = cmp.Or(err, tx.PutUser(ctx, u))
			} else {
				err = cmp.Or(err, tx.DeleteUser(ctx, u.Name), tx.DeleteLease(ctx, u.Lease))
			}
		}
		return err
	})
}

// rewrite puts lines in the place of the entries in old, one for one. Entries left over are removed, and lines
// left over are added at the end.
func (e *edit) rewrite(old []*authkeys.Entry, lines []string) error {
	if len(old)+len(lines) == 0 {
		return nil
	}
	if len(lines) > len(old) {
		if err := e.keys.checkAddable(); err != nil {
			return err
		}
	}
	replacement, onlyRemoves := make(map[*authkeys.Entry]string), len(lines) == 0
	for _, entry := range old {
		if replacement[entry] = ""; len(lines) > 0 {
			replacement[entry], lines = lines[0], lines[1:]
		}
	}
	err := safefile.Replace(e.keys.Path, e.file.Edit(func(entry *authkeys.Entry) string {
		if line, ok := replacement[entry]; ok {
			return line
		}
		return entry.Text
	}, lines...))
	if onlyRemoves && (errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)) {
		var numbers []int
		for _, entry := range old {
			numbers = append(numbers, entry.Line)
		}
		err = safefile.CommentOut(e.keys.Path, numbers)
	}
	if err != nil {
		return err
	}
	e.wrote = true
	for _, entry := range old {
		e.changed.Fingerprints = append(e.changed.Fingerprints, ssh.FingerprintSHA256(entry.Key))
	}
	e.file, err = e.keys.Read()
	return err
}

// An Outcome says what a change has really done.
type Outcome struct {
	User          User        `json:"user"`
	ServerRunning bool        `json:"server_running"`
	Closed        ipc.Applied `json:"closed"`
}

// Remarks returns a sentence on what was closed and one on what is pending, where there is something to say.
func (o Outcome) Remarks() (remarks []string) {
	switch forwards := display.Count(o.Closed.Forwards, "forward"); {
	case o.Closed.Sessions > 0:
		remarks = append(remarks, "Closed "+display.Count(o.Closed.Sessions, "session")+" and "+forwards+".")
	case o.Closed.Forwards > 0:
		remarks = append(remarks, "Closed "+forwards+".")
	}
	if pending := strings.Join(o.User.Pending, ", "); pending != "" && o.ServerRunning {
		remarks = append(remarks, "Still pending at relay "+pending+", which has not confirmed it. The server keeps trying.")
	} else if pending != "" {
		remarks = append(remarks, "Still pending at relay "+pending+". The server is not running, and delivers it when it starts.")
	}
	return remarks
}

// apply makes a change under the lock, and has the server act on it. Once begun, it is finished even if ctx ends.
func (a *Access) apply(ctx context.Context, do func(context.Context, *edit) error) (out Outcome, _ error) {
	asker, ctx := ctx, context.WithoutCancel(ctx)
	e, err := a.locked(asker, func(e *edit) error { return do(ctx, e) })
	if err != nil && !e.wrote {
		return out, err
	}
	var applyErr error
	out.Closed, applyErr = ipc.Apply.Call(ctx, a.dir, ipc.Server, e.changed)
	out.ServerRunning = applyErr == nil
	switch {
	case err != nil:
		return out, hint.Wrap(fmt.Errorf("who may log in is changed, but the rest failed: %w", err), "mend that, and run the command again")
	case applyErr != nil && !errors.Is(applyErr, ipc.ErrNotRunning):
		return out, hint.Wrap(fmt.Errorf("the change is saved, but the server has not confirmed it: %w", applyErr),
			"check the server with: tw status")
	}
	return out, nil
}

// change is apply for one change to the user called name, which it records as kind.
func (a *Access) change(ctx context.Context, kind audit.Kind, name string, do func(context.Context, *edit) error) (Outcome, error) {
	out, err := a.apply(ctx, func(ctx context.Context, e *edit) error {
		if err := do(ctx, e); err != nil {
			return err
		}
		return a.recordChange(ctx, kind, name)
	})
	if err != nil {
		return out, err
	}
	return a.withUser(ctx, out, name)
}

func (a *Access) withUser(ctx context.Context, out Outcome, name string) (_ Outcome, err error) {
	if out.User, err = a.User(context.WithoutCancel(ctx), name); errors.Is(err, ErrNoUser) {
		out.User, err = newUser(name, StateRevoked), nil
	}
	return out, err
}
