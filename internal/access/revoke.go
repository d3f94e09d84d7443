package access

import (
	"context"
	"fmt"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/access/revocation"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/names"
)

// Suspend takes a user out of both layers, and keeps what [Registry.Resume] needs.
func (r *Registry) Suspend(ctx context.Context, name string) (Outcome, error) {
	return r.updateUser(ctx, audit.UserSuspended, name, func(ctx context.Context, e *Editor) error {
		h, err := e.findManaged(ctx, name, "suspend")
		if err != nil {
			return err
		}
		return e.Suspend(ctx, h, serverdb.Suspended)
	})
}

// Suspend takes a managed holder out of both layers, and leaves it in state.
func (e *Editor) Suspend(ctx context.Context, h *Holder, state serverdb.UserState) error {
	// The lines are saved before they go, but the state follows them: a user shown as suspended has no key.
	h.SaveLines(nil)
	if err := e.db.PutUsers(ctx, h.Record); err != nil {
		return err
	}
	if err := e.removeLines(h.Entries); err != nil {
		return err
	}
	if err := e.AddRevocations(revocation.Suspension(h.Name)); err != nil {
		return err
	}
	h.Record.State = state
	return e.db.PutUsers(ctx, h.Record)
}

// Resume puts a user back into both layers, so that the same bundle works again.
func (r *Registry) Resume(ctx context.Context, name string) (Outcome, error) {
	return r.updateUser(ctx, audit.UserResumed, name, func(ctx context.Context, e *Editor) error {
		h, err := e.findManaged(ctx, name, "resume")
		if err != nil {
			return err
		}
		h.Record.State = serverdb.Active
		var missing []string
		if h.Record.InKeyFile() && len(h.Entries) == 0 {
			if err := e.keys.CheckAppendable(); err != nil {
				return err
			}
			missing = keyfile.Texts(h.Lines())
		}
		if err := e.db.PutUsers(ctx, h.Record); err != nil {
			return err
		}
		if err := e.RemoveRevocations(revocation.Suspension(h.Name)); err != nil {
			return err
		}
		return e.AddLines(missing)
	})
}

// Revoke removes every key line and UUID that goes by name, for good, and revokes the name as a principal.
func (r *Registry) Revoke(ctx context.Context, name string) (Outcome, error) {
	return r.updateUser(ctx, audit.UserRevoked, name, func(ctx context.Context, e *Editor) error {
		h, err := e.Find(ctx, name)
		if err != nil {
			return err
		}
		return e.Remove(ctx, h, serverdb.LeaseRevoked)
	})
}

// Remove takes a holder out of both layers for good. If it is a lease, its record says that it ended by how.
func (e *Editor) Remove(ctx context.Context, h *Holder, how serverdb.LeaseEnd) error {
	if err := e.removeLines(h.Entries); err != nil {
		return err
	}
	// A lease has no entries, and must end even if the revocation list cannot be read.
	if entries := revocationsFor(h); len(entries) > 0 {
		if err := e.AddRevocations(entries...); err != nil {
			return err
		}
	}
	return e.db.Transact(ctx, func(tx *serverdb.DB) error {
		if h.IsLease() {
			if err := closeLease(ctx, tx, h.Record.LeaseID, how, e.now()); err != nil {
				return err
			}
		}
		// From here on the server answers for the UUIDs that were added by hand too, and has the relays drop them.
		if err := tx.MarkUnsure(ctx, h.Name); err != nil {
			return err
		}
		return tx.DeleteUser(ctx, h.Name)
	})
}

// revocationsFor returns the entries that keep a revoked holder from coming back by a certificate or by signing on.
func revocationsFor(h *Holder) []revocation.Entry {
	if h.IsLease() {
		return nil
	}
	if names.CheckUser(h.Name) != nil { // A name from a roster may be anything, and must not get into the list.
		return nil
	}
	entries := []revocation.Entry{revocation.Principal(h.Name)}
	if h.Record.Kind == serverdb.SignedOn {
		entries = append(entries, revocation.Subject(h.Record.Subject))
	}
	return entries
}

// RevokeKey puts a key or a certificate on the revocation list, and closes the sessions that it had let in.
func (r *Registry) RevokeKey(ctx context.Context, entry revocation.Entry) (Result, error) {
	return r.Update(ctx, func(ctx context.Context, e *Editor) error {
		if err := e.AddRevocations(entry); err != nil {
			return fmt.Errorf("add it to the revocation list: %w", err)
		}
		if err := e.retireUUID(ctx, entry); err != nil {
			return err
		}
		return e.db.Record(ctx, audit.Event{Kind: audit.KeyRevoked, Detail: string(entry)})
	})
}

// retireUUID takes the UUID from the user whose own key is revoked. It was in the same bundle, and a relay that still
// listed it would vouch for that key after a restore.
func (e *Editor) retireUUID(ctx context.Context, revoked revocation.Entry) error {
	records, err := e.db.Users(ctx)
	if err != nil {
		return err
	}
	for _, record := range records {
		key := keyOf(record)
		if key != nil && revocation.Key(ssh.FingerprintSHA256(key)) == revoked {
			record.UUID = cred.NewUUID()
			return e.db.PutUsers(ctx, record)
		}
	}
	return nil
}
