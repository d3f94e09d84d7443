package serverdb

import (
	"context"
	"database/sql"
	"encoding/json"
	"net/netip"
	"time"

	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/door"
)

// Terms are what is settled when a lease is made.
type Terms struct {
	Reason string           `json:"reason"`
	By     string           `json:"by"`
	Ports  []target.Mapping `json:"ports"`
	Single bool             `json:"single_connection"`
	Doors  []door.Door      `json:"doors"`
	Peer   netip.Addr       `json:"peer,omitzero"` // for the mesh door
}

// A Lease is the record of a user who exists for one job. While it is open, a user of its name has its ID.
type Lease struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	Terms
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires"`
	Closed  time.Time `json:"closed,omitzero"`
	EndedBy string    `json:"ended_by,omitempty"`
	Up      int64     `json:"bytes_up"`
	Down    int64     `json:"bytes_down"`
	Ready   bool      `json:"ready"` // it has been possible to connect
	Mesh    string    `json:"-"`     // where its mesh door listens
}

const selectLeases = "SELECT id, name, terms, created, expires, closed, ended_by, up, down, ready, mesh FROM leases "

func scanLease(rows *sql.Rows, l *Lease) error {
	var terms []byte
	var created, expires, closed int64
	if err := rows.Scan(&l.ID, &l.Name, &terms, &created, &expires, &closed, &l.EndedBy, &l.Up, &l.Down, &l.Ready, &l.Mesh); err != nil {
		return err
	}
	l.Created, l.Expires, l.Closed = fromMillis(created), fromMillis(expires), fromMillis(closed)
	return json.Unmarshal(terms, &l.Terms)
}

// Lease returns the one with that ID, open or not.
func (s *Store) Lease(ctx context.Context, id string) (Lease, error) {
	return one(list(ctx, s, scanLease, selectLeases+"WHERE id = ?", id))
}

// OpenLease returns the open one of that name.
func (s *Store) OpenLease(ctx context.Context, name string) (Lease, error) {
	return one(list(ctx, s, scanLease, selectLeases+"WHERE closed = 0 AND name = ?", name))
}

// OpenLeases returns them, the first to end first.
func (s *Store) OpenLeases(ctx context.Context) ([]Lease, error) {
	return list(ctx, s, scanLease, selectLeases+"WHERE closed = 0 ORDER BY expires, id")
}

// ClosedLeases returns limit of them from offset on, the last to have closed first, and how many there are.
func (s *Store) ClosedLeases(ctx context.Context, offset, limit int) (_ []Lease, total int, _ error) {
	total, err := one(list(ctx, s, scanValue[int], "SELECT count(*) FROM leases WHERE closed > 0"))
	if err != nil {
		return nil, 0, err
	}
	leases, err := list(ctx, s, scanLease, selectLeases+"WHERE closed > 0 ORDER BY closed DESC LIMIT ? OFFSET ?", limit, offset)
	return leases, total, err
}

// PutLease adds a lease, or changes its times, ending, readiness and mesh address.
func (s *Store) PutLease(ctx context.Context, l Lease) error {
	terms, err := json.Marshal(l.Terms)
	if err != nil {
		return err
	}
	return s.exec(ctx, `INSERT INTO leases VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, 0, 0, ?8, ?9)
		ON CONFLICT (id) DO UPDATE SET expires = ?5, closed = ?6, ended_by = ?7, ready = ?8, mesh = ?9`,
		l.ID, l.Name, string(terms), millis(l.Created), millis(l.Expires), millis(l.Closed), l.EndedBy, l.Ready, l.Mesh)
}

// DeleteLease forgets a lease that never came to be.
func (s *Store) DeleteLease(ctx context.Context, id string) error {
	return s.exec(ctx, "DELETE FROM leases WHERE id = ?", id)
}

// CountBytes adds to a lease's bytes.
func (s *Store) CountBytes(ctx context.Context, id string, up, down int64) error {
	return s.exec(ctx, "UPDATE leases SET up = up + ?, down = down + ? WHERE id = ?", up, down, id)
}

// UseNonce reports whether a nonce is new for a lease, and remembers it until forget.
func (s *Store) UseNonce(ctx context.Context, lease, nonce string, forget time.Time) (bool, error) {
	if err := s.exec(ctx, "DELETE FROM nonces WHERE forget < ?", millis(time.Now())); err != nil {
		return false, err
	}
	added, err := list(ctx, s, scanValue[string], "INSERT OR IGNORE INTO nonces VALUES (?, ?, ?) RETURNING nonce", lease, nonce, millis(forget))
	return len(added) > 0, err
}
