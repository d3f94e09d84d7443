package serverdb

import (
	"context"
	"database/sql"
	"net"
	"strconv"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/codes"
)

// A Relay is one that this server has joined, or has a code for. Its Address is the one that users dial.
type Relay struct {
	ID int64
	codes.Join
	Dial    string // the address that this server dials
	BuiltIn bool
	Off     bool // built in, and left off at the last start
	Joined  bool // the relay has pinned this server's key

	// The doors that it had open for this server at the last link.
	GatewayPort int // 0: none
	HTTPDoor    bool
	Console     bool
}

// Gateway returns the address of the relay's ssh door, or "".
func (r Relay) Gateway() string {
	if r.GatewayPort == 0 {
		return ""
	}
	host, _, _ := net.SplitHostPort(r.Address)
	return net.JoinHostPort(host, strconv.Itoa(r.GatewayPort))
}

// PutDoors records which doors a relay has open.
func (s *Store) PutDoors(ctx context.Context, relay int64, gatewayPort int, httpDoor, console bool) error {
	return s.exec(ctx, "UPDATE relays SET gateway = ?2, http = ?3, console = ?4 WHERE id = ?1 AND (gateway, http, console) != (?2, ?3, ?4)", relay, gatewayPort, httpDoor, console)
}

// Name returns what people call the relay.
func (r Relay) Name() string {
	if r.BuiltIn {
		return "built-in"
	}
	return r.Address
}

// Relays returns every relay, in the order of joining.
func (s *Store) Relays(ctx context.Context) ([]Relay, error) {
	return list(ctx, s, func(rows *sql.Rows, r *Relay) error {
		return rows.Scan(&r.ID, &r.BuiltIn, &r.Off, &r.Joined, &r.Address, &r.Dial, &r.Path, &r.Pin, &r.HostKey, &r.Server, &r.UUID, &r.Secret, &r.GatewayPort, &r.HTTPDoor, &r.Console)
	}, "SELECT id, built_in, off, joined, address, dial, path, pin, host_key, server, uuid, secret, gateway, http, console FROM relays ORDER BY id")
}

// PutRelay replaces the relay with r's ID, or adds r if that is zero.
func (s *Store) PutRelay(ctx context.Context, r Relay) error {
	return s.exec(ctx, `INSERT INTO relays VALUES (nullif(?1, 0), ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, 0, 0, 0)
		ON CONFLICT (id) DO UPDATE SET off = ?3, joined = ?4, address = ?5, dial = ?6, path = ?7, pin = ?8, secret = ?12`,
		r.ID, r.BuiltIn, r.Off, r.Joined, r.Address, r.Dial, r.Path, r.Pin, r.HostKey, r.Server, r.UUID, r.Secret)
}

// DeleteRelay forgets a relay and its placements.
func (s *Store) DeleteRelay(ctx context.Context, id int64) error {
	return s.exec(ctx, "DELETE FROM relays WHERE id = ?", id)
}

// A PlacementState is what the server knows of one UUID at one relay.
type PlacementState string

// The states of a placement.
const (
	Unsure    PlacementState = "unsure"    // a change is under way, so the relay may or may not list it
	Confirmed PlacementState = "confirmed" // the server added it, and the relay has listed it
	Manual    PlacementState = "manual"    // the relay lists it, but the server did not add it
)

// A Placement is one UUID at one relay.
type Placement struct {
	Relay int64
	UUID  cred.UUID
	Name  string
	State PlacementState
}

const selectPlacements = "SELECT relay, uuid, name, state FROM placements "

func scanPlacement(rows *sql.Rows, p *Placement) error {
	return rows.Scan(&p.Relay, &p.UUID, &p.Name, &p.State)
}

// Placements returns every placement.
func (s *Store) Placements(ctx context.Context) ([]Placement, error) {
	return list(ctx, s, scanPlacement, selectPlacements)
}

// PlacementsAt returns the placements at one relay that are in a state, or all if that is empty.
func (s *Store) PlacementsAt(ctx context.Context, relay int64, state PlacementState) ([]Placement, error) {
	return list(ctx, s, scanPlacement, selectPlacements+"WHERE relay = ?1 AND ?2 IN ('', state)", relay, state)
}

// PlacementsOf returns the placements under one name.
func (s *Store) PlacementsOf(ctx context.Context, name string) ([]Placement, error) {
	return list(ctx, s, scanPlacement, selectPlacements+"WHERE name = ?", name)
}

// CountPlaced returns how many UUIDs a relay is known to list.
func (s *Store) CountPlaced(ctx context.Context, relay int64) (int, error) {
	return one(list(ctx, s, scanValue[int], "SELECT count(*) FROM placements WHERE relay = ? AND state != ?", relay, Unsure))
}

// These select what belongs on every relay's roster. The queries below compare them with the placements in the
// order of the UUIDs, which lets SQLite merge two indexes, and is ten times as fast as looking each one up.
const (
	wantedUsers   = ` FROM users WHERE state = 'active' AND proof != 'invite' AND (ends = 0 OR ends > ?2) `
	wantedInvites = ` FROM invites i CROSS JOIN users u USING (name) WHERE u.state = 'active' AND i.lapses > ?2 `
)

func (s *Store) unsure(ctx context.Context, relay int64, query string) ([]Placement, error) {
	return list(ctx, s, func(rows *sql.Rows, p *Placement) error {
		p.Relay, p.State = relay, Unsure
		return rows.Scan(&p.UUID, &p.Name)
	}, query, relay, millis(time.Now()))
}

// Unplaced returns, as Unsure placements, the wanted UUIDs that the relay has not confirmed.
func (s *Store) Unplaced(ctx context.Context, relay int64) ([]Placement, error) {
	return s.unsure(ctx, relay, `SELECT uuid, name`+wantedUsers+`UNION SELECT i.uuid, u.name`+wantedInvites+`
		EXCEPT SELECT uuid, name FROM placements WHERE relay = ?1 AND state = 'confirmed' ORDER BY 1, 2`)
}

// Unwanted returns, as Unsure placements, those that this server answers for and no longer wants. A restored user's
// stays at a joined relay, since that is to show whether the user is still listed.
func (s *Store) Unwanted(ctx context.Context, relay int64) ([]Placement, error) {
	return s.unsure(ctx, relay, `SELECT uuid, name FROM (
		SELECT uuid FROM placements WHERE relay = ?1 AND state != 'manual'
		EXCEPT SELECT uuid`+wantedUsers+`EXCEPT SELECT i.uuid`+wantedInvites+`
		EXCEPT SELECT uuid FROM users WHERE state = 'restored' AND NOT (SELECT built_in FROM relays WHERE id = ?1)
		ORDER BY 1 LIMIT -1
	) CROSS JOIN placements USING (uuid) WHERE relay = ?1`)
}

// PutPlacements adds or replaces placements, all or none.
func (s *Store) PutPlacements(ctx context.Context, placements []Placement) error {
	return each(ctx, s, placements, func(tx *Store, p Placement) error {
		return tx.exec(ctx, "REPLACE INTO placements VALUES (?, ?, ?, ?)", p.Relay, p.UUID, p.Name, p.State)
	})
}

// DeletePlacements forgets placements, all or none.
func (s *Store) DeletePlacements(ctx context.Context, placements []Placement) error {
	return each(ctx, s, placements, func(tx *Store, p Placement) error {
		return tx.exec(ctx, "DELETE FROM placements WHERE relay = ? AND uuid = ?", p.Relay, p.UUID)
	})
}
