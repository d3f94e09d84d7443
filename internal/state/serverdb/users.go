package serverdb

import (
	"cmp"
	"context"
	"database/sql"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
)

// A UserState says whether a user's UUID belongs on the relays' rosters. Only that of an Active user does.
type UserState string

// The states of a user.
const (
	Making    UserState = "making" // the key line may not be written yet
	Active    UserState = "active"
	Suspended UserState = "suspended"
	Removed   UserState = "removed"  // suspended, because a relay's operator took the UUID away
	Restored  UserState = "restored" // suspended, until a relay shows whether it has been revoked since the backup
)

// A Proof is how a user gets through layer 2.
type Proof string

// The proofs.
const (
	ByKey         Proof = "key"
	ByCertificate Proof = "certificate" // the user has no lines
	ByInvite      Proof = "invite"      // until a key is enrolled, the lines have a stand-in, and the UUID is unused
)

// A User is what the server knows of a user beyond authorized_keys, which alone says what the user may do.
type User struct {
	Name     string
	UUID     cred.UUID
	Proof    Proof
	Key      string // the public key, as "ssh-ed25519 AAAA..."; only with ByKey
	State    UserState
	Lines    string // the user's key lines as tw last wrote or removed them, for resuming
	Ports    string // the local ports that the operator chose, as ports.Join writes them
	Note     string
	Lease    string    // its ID, for a user that is one
	Accounts string    // on the host, parted by spaces
	Subject  string    // for a user who signs on
	Ends     time.Time // when that user's UUID leaves the rosters
	Created  time.Time
	LastSeen time.Time
}

// InFile reports whether the user's lines belong in authorized_keys.
func (u User) InFile() bool { return u.State == Active && u.Proof == ByKey }

const selectUsers = "SELECT name, uuid, proof, key, state, lines, ports, note, lease, accounts, subject, ends, created, last_seen FROM users "

func scanUser(rows *sql.Rows, u *User) error {
	var ends, created, seen int64
	err := rows.Scan(&u.Name, &u.UUID, &u.Proof, &u.Key, &u.State, &u.Lines, &u.Ports, &u.Note, &u.Lease, &u.Accounts, &u.Subject, &ends, &created, &seen)
	u.Ends, u.Created, u.LastSeen = fromMillis(ends), fromMillis(created), fromMillis(seen)
	return err
}

// Users returns every user.
func (s *Store) Users(ctx context.Context) ([]User, error) {
	return list(ctx, s, scanUser, selectUsers)
}

// UsersIn returns the users in one state.
func (s *Store) UsersIn(ctx context.Context, state UserState) ([]User, error) {
	return list(ctx, s, scanUser, selectUsers+"WHERE state = ?", state)
}

// User returns the user of that name, in any letter case.
func (s *Store) User(ctx context.Context, name string) (User, error) {
	return one(list(ctx, s, scanUser, selectUsers+"WHERE name = ?", name))
}

// UserWithKey returns a user who has that key.
func (s *Store) UserWithKey(ctx context.Context, key string) (User, error) {
	return one(list(ctx, s, scanUser, selectUsers+"WHERE key = ?", key))
}

// UserWithSubject returns the user who signs on as that subject.
func (s *Store) UserWithSubject(ctx context.Context, subject string) (User, error) {
	return one(list(ctx, s, scanUser, selectUsers+"WHERE subject != '' AND subject = ?", subject))
}

// NextToEnd returns the user whose UUID next leaves the rosters, if there is one.
func (s *Store) NextToEnd(ctx context.Context) ([]User, error) {
	return list(ctx, s, scanUser, selectUsers+"WHERE subject != '' AND ends > ? ORDER BY ends LIMIT 1", millis(time.Now()))
}

// PutUser adds or replaces a user. It leaves LastSeen alone.
func (s *Store) PutUser(ctx context.Context, u User) error {
	return s.exec(ctx, `INSERT INTO users (name, uuid, key, state, lines, ports, note, created, proof, lease, accounts, subject, ends)
		VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13)
		ON CONFLICT (name) DO UPDATE SET uuid = ?2, key = ?3, state = ?4, lines = ?5, ports = ?6, note = ?7, proof = ?9, accounts = ?11, ends = ?13`,
		u.Name, u.UUID, u.Key, u.State, u.Lines, u.Ports, u.Note, millis(u.Created), u.Proof, u.Lease, u.Accounts, u.Subject, millis(u.Ends))
}

// DeleteUser forgets a user. The user's placements stay until each relay has dropped them.
func (s *Store) DeleteUser(ctx context.Context, name string) error {
	return cmp.Or(s.CloseInvites(ctx, name), s.exec(ctx, "DELETE FROM users WHERE name = ?", name))
}
