package access

import (
	"context"
	"fmt"
	"path/filepath"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access/revocation"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

const lockFile = ".access.lock"

// An Editor changes rights while it holds the lock. It is valid only within the function that is given it.
// Each of its steps is on disk when it returns; nothing is rolled back.
type Editor struct {
	*Registry
	file    *authkeys.File // file is authorized_keys as it is on disk.
	changed Changed
	inForce bool // Something that decides who may log in has been written.

	// recoveryErr is why what a crash left is still half done. It stops grants, and must not stop a revocation.
	recoveryErr error
}

// Changed names what has been changed, so that the server need not wait to see whether a file is only half saved.
type Changed struct {
	Fingerprints []string // Fingerprints names the keys whose lines were removed or replaced.
	Revocations  bool     // The revocation list has changed.
}

// Lock runs edit under the lock, after finishing whatever a crash left half done, and returns what it has changed,
// also if it has failed. The server is not told: that is left to a caller that is the server itself.
func (r *Registry) Lock(ctx context.Context, edit func(*Editor) error) (Changed, error) {
	e := &Editor{Registry: r}
	err := e.run(ctx, edit)
	return e.changed, err
}

func (e *Editor) run(ctx context.Context, edit func(*Editor) error) error {
	unlock, err := safefile.Lock(ctx, filepath.Join(e.dir, lockFile))
	if err != nil {
		return err
	}
	defer unlock()
	e.file, err = e.keys.Read()
	if err != nil {
		return err
	}
	e.recoveryErr = e.recoverCreation(ctx)
	return edit(e)
}

// An IncompleteError says that a change is in force, although a later step has failed. After any other error from
// creating or rotating, no credential that was delivered works.
type IncompleteError struct{ Err error }

func (e *IncompleteError) Error() string { return e.Err.Error() }
func (e *IncompleteError) Unwrap() error { return e.Err }

// Update is [Registry.Lock], and then has the server act on the change. ctx bounds only the wait for the lock: a change
// that has begun is finished, so edit is given a context that does not end.
func (r *Registry) Update(ctx context.Context, edit func(context.Context, *Editor) error) (Result, error) {
	uncancelled := context.WithoutCancel(ctx)
	e := &Editor{Registry: r}
	editErr := e.run(ctx, func(e *Editor) error { return edit(uncancelled, e) })
	if editErr != nil && !e.inForce {
		return Result{}, editErr
	}

	// What is in force is applied even if the rest has failed, so that a revoked user is cut off.
	result, applyErr := r.apply(uncancelled, e.changed)
	if editErr != nil {
		err := fmt.Errorf("who may log in is changed, but the rest failed: %w", editErr)
		return result, &IncompleteError{Err: hint.Wrap(err, "fix that, and run the command again")}
	}
	if applyErr != nil {
		err := fmt.Errorf("the change is saved, but the server has not confirmed it: %w", applyErr)
		return result, &IncompleteError{Err: hint.Wrap(err, "check the server with: tw status")}
	}
	return result, nil
}

// updateUser is [Registry.Update] for one change to the user called name, which it records as kind.
func (r *Registry) updateUser(
	ctx context.Context, kind audit.Kind, name string, edit func(context.Context, *Editor) error,
) (Outcome, error) {
	result, err := r.Update(ctx, func(ctx context.Context, e *Editor) error {
		if err := e.checkPrecondition(ctx, name); err != nil {
			return err
		}
		if err := edit(ctx, e); err != nil {
			return err
		}
		return e.recordUserChange(ctx, kind, name)
	})
	if err != nil {
		return Outcome{}, err
	}
	return r.OutcomeFor(ctx, name, result)
}

// recordUserChange records a change to a user, with the rights that it leaves.
func (r *Registry) recordUserChange(ctx context.Context, kind audit.Kind, name string) error {
	event := audit.Event{Kind: kind, User: name}
	if kind != audit.UserRevoked && kind != audit.UserSuspended {
		user, err := r.userOrRevoked(ctx, name)
		if err != nil {
			return err
		}
		event.User = user.Name
		event.Detail = user.Summary()
	}
	return r.db.Record(ctx, event)
}

// KeyFile returns authorized_keys as it is on disk.
func (e *Editor) KeyFile() *authkeys.File { return e.file }

// ReplaceLines puts lines in the place of the entries in old, as [keyfile.File.Replace] does.
func (e *Editor) ReplaceLines(old []*authkeys.Entry, lines []string) error {
	if len(old) == 0 && len(lines) == 0 {
		return nil
	}
	if err := e.keys.Replace(e.file, old, lines); err != nil {
		return err
	}
	e.inForce = true
	for _, entry := range old {
		if entry.Key != nil {
			e.changed.Fingerprints = append(e.changed.Fingerprints, ssh.FingerprintSHA256(entry.Key))
		}
	}
	file, err := e.keys.Read()
	if err != nil {
		return err
	}
	e.file = file
	return nil
}

// AddLines adds lines at the end of authorized_keys.
func (e *Editor) AddLines(lines []string) error { return e.ReplaceLines(nil, lines) }

func (e *Editor) removeLines(entries []*authkeys.Entry) error { return e.ReplaceLines(entries, nil) }

// AddRevocations adds entries to the revocation list.
func (e *Editor) AddRevocations(entries ...revocation.Entry) error {
	changed, err := e.revoked.Add(entries...)
	if changed {
		e.noteRevocations()
	}
	return err
}

// RemoveRevocations removes entries from the revocation list.
func (e *Editor) RemoveRevocations(entries ...revocation.Entry) error {
	changed, err := e.revoked.Remove(entries...)
	if changed {
		e.noteRevocations()
	}
	return err
}

func (e *Editor) noteRevocations() {
	e.inForce = true
	e.changed.Revocations = true
}
