package serverdb

import (
	"context"
	"database/sql"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
)

// A UserState says whether a user is in force.
type UserState string

// These are the states of a user.
const (
	Creating  UserState = "making" // The key line may not be written yet.
	Active    UserState = "active"
	Suspended UserState = "suspended"
	Removed   UserState = "removed"  // The user is suspended, because a relay's operator took the UUID away.
	Restored  UserState = "restored" // The user is suspended, until the relays show whether they still list the UUID.
)

// An AuthMethod is how a user gets through layer 2.
type AuthMethod string

// These are the auth methods.
const (
	ByKey         AuthMethod = "key"
	ByCertificate AuthMethod = "certificate" // The user has no key lines.
	ByInvite      AuthMethod = "invite"      // Until a key is enrolled, the lines have a placeholder, and the UUID is unused.
)

// A UserKind says how a user came to be.
type UserKind uint8

// These are the kinds of user.
const (
	Regular  UserKind = iota // An operator has created the user.
	Leased                   // The user exists for a lease, and has its LeaseID.
	SignedOn                 // The user has signed on at the provider, and has a Subject.
)

// A User is what the server knows of a user beyond authorized_keys, which alone says what the user may do.
type User struct {
	Name    string
	Kind    UserKind
	LeaseID string
	Subject string
	State   UserState

	UUID        cred.UUID
	UUIDExpires time.Time // UUIDExpires is zero unless the user has signed on.
	OnRoster    bool      // The UUID belonged on the rosters when this record was read.

	Auth     AuthMethod
	Key      string // Key is the public key as "ssh-ed25519 AAAA...", and empty unless Auth is ByKey.
	Lines    string // Lines are the key lines as tw last wrote or removed them, for resuming.
	Ports    string // Ports has the local ports that the operator chose, as target.Join writes them.
	Accounts []string
	Note     string
	Created  time.Time
	LastSeen time.Time

	Rate        int64 // Rate is in bits per second, or zero for no limit.
	MaxSessions int   // MaxSessions is zero unless the user has a limit of their own.

	// Doubt says why a restore has left the user suspended.
	Doubt string
}

// InKeyFile reports whether the user's lines belong in authorized_keys.
func (u User) InKeyFile() bool { return u.State == Active && u.Auth == ByKey }

// selectUsers takes the present time as ?1.
const selectUsers = `SELECT name, uuid, proof, key, state, lines, ports, note, lease, accounts, subject, ends, created,
	last_seen, rate, max_sessions, doubt, ` + userOnRoster + ` FROM users `

func scanUser(rows *sql.Rows, u *User) error {
	var accounts string
	var uuidExpires, created, lastSeen int64
	err := rows.Scan(&u.Name, &u.UUID, &u.Auth, &u.Key, &u.State, &u.Lines, &u.Ports, &u.Note, &u.LeaseID, &accounts,
		&u.Subject, &uuidExpires, &created, &lastSeen, &u.Rate, &u.MaxSessions, &u.Doubt, &u.OnRoster)
	if err != nil {
		return err
	}
	u.Accounts = strings.Fields(accounts)
	u.UUIDExpires = fromMillis(uuidExpires)
	u.Created = fromMillis(created)
	u.LastSeen = fromMillis(lastSeen)

	// The table has no column for the kind, so this is the one place that infers it.
	switch {
	case u.LeaseID != "":
		u.Kind = Leased
	case u.Subject != "":
		u.Kind = SignedOn
	}
	return nil
}

// Users returns every user.
func (db *DB) Users(ctx context.Context) ([]User, error) {
	return queryAll(ctx, db, scanUser, selectUsers, millis(db.now()))
}

// UsersIn returns the users in one state.
func (db *DB) UsersIn(ctx context.Context, state UserState) ([]User, error) {
	return queryAll(ctx, db, scanUser, selectUsers+"WHERE state = ?2", millis(db.now()), state)
}

// UsersWithRate returns the users who have a rate.
func (db *DB) UsersWithRate(ctx context.Context) ([]User, error) {
	return queryAll(ctx, db, scanUser, selectUsers+"WHERE rate != 0", millis(db.now()))
}

// User returns the user of that name, in any letter case.
func (db *DB) User(ctx context.Context, name string) (User, error) {
	return queryOne(ctx, db, scanUser, selectUsers+"WHERE name = ?2", millis(db.now()), name)
}

// UserWithKey returns a user who has that key.
func (db *DB) UserWithKey(ctx context.Context, key string) (User, error) {
	return queryOne(ctx, db, scanUser, selectUsers+"WHERE key = ?2", millis(db.now()), key)
}

// UserWithSubject returns the user who signs on as that subject.
func (db *DB) UserWithSubject(ctx context.Context, subject string) (User, error) {
	return queryOne(ctx, db, scanUser, selectUsers+"WHERE subject != '' AND subject = ?2", millis(db.now()), subject)
}

// PutUsers adds or replaces users, all or none. Of a user that exists, it leaves the kind and the times of creation and
// last use alone.
func (db *DB) PutUsers(ctx context.Context, users ...User) error {
	const upsert = `
		INSERT INTO users (name, uuid, key, state, lines, ports, note, created, proof, lease, accounts, subject, ends,
			rate, max_sessions, doubt)
		VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15, ?16)
		ON CONFLICT (name) DO UPDATE
		SET uuid = ?2, key = ?3, state = ?4, lines = ?5, ports = ?6, note = ?7, proof = ?9, accounts = ?11, ends = ?13,
			rate = ?14, max_sessions = ?15, doubt = ?16`
	return writeEach(ctx, db, users, func(tx *DB, u User) error {
		return tx.exec(ctx, upsert, u.Name, u.UUID, u.Key, u.State, u.Lines, u.Ports, u.Note, millis(u.Created), u.Auth,
			u.LeaseID, strings.Join(u.Accounts, " "), u.Subject, millis(u.UUIDExpires), u.Rate, u.MaxSessions, u.Doubt)
	})
}

// DeleteUser forgets a user, and closes the user's invites. The roster entries stay until each relay has dropped them.
func (db *DB) DeleteUser(ctx context.Context, name string) error {
	if err := db.CloseInvites(ctx, name); err != nil {
		return err
	}
	return db.exec(ctx, "DELETE FROM users WHERE name = ?", name)
}
