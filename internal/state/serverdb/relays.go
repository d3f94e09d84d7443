package serverdb

import (
	"context"
	"database/sql"
	"net"
	"strconv"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/wire/door"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// A Relay is one that this server has joined, or has a code for.
type Relay struct {
	ID              int64
	relayaddr.Route           // The route's Address is the one that users dial.
	Dial            string    // Dial is the address that this server dials.
	HostKey         string    // HostKey is the fingerprint of the relay's SSH key.
	UUID            cred.UUID // UUID is what this server shows at the relay.
	Secret          string    // Secret is the join code's secret, until the code has been used.

	BuiltIn bool
	Off     bool // The relay is built in, and was left off at the last start.
	Joined  bool // The relay has pinned this server's key.
	Features
}

// Features are what a relay had open for this server at the last link.
type Features struct {
	GatewayPort int // GatewayPort is 0 if the ssh door is shut.
	HTTPDoor    bool
	Console     bool
	SelfSigned  bool // SelfSigned says that the relay is known to show browsers a certificate which they refuse.
}

// Name returns what people call the relay.
func (r Relay) Name() string {
	if r.BuiltIn {
		return "built-in"
	}
	return r.Address
}

// DialEndpoint returns the relay as this server dials it.
func (r Relay) DialEndpoint() relayaddr.Endpoint {
	endpoint := r.Endpoint
	endpoint.Address = r.Dial
	return endpoint
}

// HasDoor reports whether the relay has d open for this server.
func (r Relay) HasDoor(d door.Door) bool {
	switch d {
	case door.SSH:
		return r.GatewayPort != 0
	case door.HTTP:
		return r.HTTPDoor
	}
	return false
}

// Gateway returns the address of the relay's ssh door, which must be open.
func (r Relay) Gateway() string {
	host, _, _ := net.SplitHostPort(r.Address)
	return net.JoinHostPort(host, strconv.Itoa(r.GatewayPort))
}

const selectRelays = `SELECT id, built_in, off, joined, address, dial, path, pin, host_key, server, uuid, secret,
	gateway, http, console, id IN (SELECT relay FROM self_signed_relays) FROM relays `

func scanRelay(rows *sql.Rows, r *Relay) error {
	return rows.Scan(&r.ID, &r.BuiltIn, &r.Off, &r.Joined, &r.Address, &r.Dial, &r.Path, &r.Pin, &r.HostKey, &r.Server,
		&r.UUID, &r.Secret, &r.GatewayPort, &r.HTTPDoor, &r.Console, &r.SelfSigned)
}

// Relays returns the relays that this server uses, in the order of joining.
func (db *DB) Relays(ctx context.Context) ([]Relay, error) {
	return queryAll(ctx, db, scanRelay, selectRelays+"WHERE NOT off ORDER BY id")
}

// BuiltInRelay returns the built-in relay, on or off.
func (db *DB) BuiltInRelay(ctx context.Context) (Relay, error) {
	return queryOne(ctx, db, scanRelay, selectRelays+"WHERE built_in ORDER BY id")
}

// RelayWithUUID returns the relay at which this server has that UUID.
func (db *DB) RelayWithUUID(ctx context.Context, id cred.UUID) (Relay, error) {
	return queryOne(ctx, db, scanRelay, selectRelays+"WHERE uuid = ? ORDER BY id", id)
}

// PutRelay replaces the relay with r's ID, or adds r if that is zero. It leaves the features alone.
func (db *DB) PutRelay(ctx context.Context, r Relay) error {
	return db.exec(ctx, `INSERT INTO relays VALUES (nullif(?1, 0), ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, 0, 0, 0)
		ON CONFLICT (id) DO UPDATE SET off = ?3, joined = ?4, address = ?5, dial = ?6, path = ?7, pin = ?8, secret = ?12`,
		r.ID, r.BuiltIn, r.Off, r.Joined, r.Address, r.Dial, r.Path, r.Pin, r.HostKey, r.Server, r.UUID, r.Secret)
}

// PutFeatures records what a relay has open. It writes nothing if that is unchanged.
func (db *DB) PutFeatures(ctx context.Context, relay int64, f Features) error {
	err := db.exec(ctx, `UPDATE relays SET gateway = ?2, http = ?3, console = ?4
		WHERE id = ?1 AND (gateway, http, console) != (?2, ?3, ?4)`, relay, f.GatewayPort, f.HTTPDoor, f.Console)
	if err != nil {
		return err
	}
	if f.SelfSigned {
		return db.exec(ctx, "INSERT OR IGNORE INTO self_signed_relays SELECT id FROM relays WHERE id = ?", relay)
	}
	return db.exec(ctx, "DELETE FROM self_signed_relays WHERE relay = ?", relay)
}

// DeleteRelay forgets a relay and its roster.
func (db *DB) DeleteRelay(ctx context.Context, id int64) error {
	return db.exec(ctx, "DELETE FROM relays WHERE id = ?", id)
}

// DeleteEarlierJoins forgets the older records of the relay r that have the same name for this server.
func (db *DB) DeleteEarlierJoins(ctx context.Context, r Relay) error {
	return db.exec(ctx, "DELETE FROM relays WHERE id < ? AND host_key = ? AND server = ?", r.ID, r.HostKey, r.Server)
}

// RelaySerial returns the serial of the latest list of relays that users were given, or zero.
func (db *DB) RelaySerial(ctx context.Context) (int64, error) {
	return queryOne(ctx, db, scanValue[int64], "SELECT coalesce(max(serial), 0) FROM relay_serial")
}

// NextRelaySerial returns the serial for a new list of relays. It is the time in milliseconds, so that a restored server
// goes on beyond the lists that its backup does not know. It always rises, so a clock that goes back does no harm.
func (db *DB) NextRelaySerial(ctx context.Context) (int64, error) {
	var serial int64
	err := db.Transact(ctx, func(tx *DB) error {
		last, err := tx.RelaySerial(ctx)
		if err != nil {
			return err
		}
		serial = max(last+1, millis(tx.now()))
		return tx.exec(ctx, "REPLACE INTO relay_serial VALUES (1, ?)", serial)
	})
	if err != nil {
		return 0, err
	}
	return serial, nil
}
