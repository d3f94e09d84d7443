package serverdb

import (
	"context"
	"database/sql"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
)

// An Invite lets one machine enrol a user's key. Its record outlasts it for as long as a relay may still admit its
// UUID, so that the server goes on knowing that UUID as one that can only enrol.
type Invite struct {
	UUID   cred.UUID
	Name   string
	Secret string // its hash
	Lapses time.Time
}

// Open reports whether the invite can still be used.
func (i Invite) Open() bool { return time.Now().Before(i.Lapses) }

const selectInvites = "SELECT uuid, name, secret, lapses FROM invites "

func scanInvite(rows *sql.Rows, i *Invite) error {
	var lapses int64
	err := rows.Scan(&i.UUID, &i.Name, &i.Secret, &lapses)
	i.Lapses = fromMillis(lapses)
	return err
}

// Invite returns the invite with that UUID, open or not.
func (s *Store) Invite(ctx context.Context, id cred.UUID) (Invite, error) {
	return one(list(ctx, s, scanInvite, selectInvites+"WHERE uuid = ?", id))
}

// OpenInvites returns one user's invites that are open, or with an empty name, everyone's, the first to lapse first.
func (s *Store) OpenInvites(ctx context.Context, name string) ([]Invite, error) {
	return list(ctx, s, scanInvite, selectInvites+"WHERE lapses > ?1 AND (?2 = '' OR name = ?2) ORDER BY lapses", millis(time.Now()), name)
}

// AddInvite adds one.
func (s *Store) AddInvite(ctx context.Context, i Invite) error {
	return s.exec(ctx, "INSERT INTO invites VALUES (?, ?, ?, ?)", i.UUID, i.Name, i.Secret, millis(i.Lapses))
}

// CloseInvites makes a user's invites lapse.
func (s *Store) CloseInvites(ctx context.Context, name string) error {
	return s.exec(ctx, "UPDATE invites SET lapses = 0 WHERE name = ?", name)
}

// PruneInvites forgets those that have lapsed, and that no relay has.
func (s *Store) PruneInvites(ctx context.Context) error {
	return s.exec(ctx, "DELETE FROM invites WHERE lapses <= ? AND uuid NOT IN (SELECT uuid FROM placements)", millis(time.Now()))
}
