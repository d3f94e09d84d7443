// Package relays keeps the list of the relays through which a server can be reached: joining, moving and leaving one.
// It only keeps the records. The running server makes the links, and package rostersync keeps their rosters.
package relays

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// Relays are the relays of one server.
type Relays struct {
	registry *access.Registry
	db       *serverdb.DB
}

// New returns the relays in a registry's database.
func New(registry *access.Registry) *Relays { return &Relays{registry: registry, db: registry.DB()} }

// FromCode returns the record of a relay that is yet to be joined with code.
func FromCode(code codes.Join) serverdb.Relay {
	return serverdb.Relay{
		Route:   relayaddr.Route{Endpoint: code.Endpoint, Server: code.Server},
		Dial:    code.Address,
		HostKey: code.HostKey,
		UUID:    code.UUID,
		Secret:  code.Secret,
	}
}

// Join records a code, unless this folder has used it before, and returns the relay's record.
// The server redeems the code when it reaches the relay.
func (rs *Relays) Join(ctx context.Context, code codes.Join) (serverdb.Relay, error) {
	err := rs.db.Transact(ctx, func(tx *serverdb.DB) error {
		_, err := tx.RelayWithUUID(ctx, code.UUID)
		if errors.Is(err, serverdb.ErrNotFound) {
			return tx.PutRelay(ctx, FromCode(code))
		}
		return err
	})
	if err != nil {
		return serverdb.Relay{}, err
	}
	return rs.db.RelayWithUUID(ctx, code.UUID)
}

// Joined records that a relay has pinned this server's key, which makes the code's secret worthless.
// An earlier record of the same relay under the same name is dropped: the relay's operator has revoked it.
func (rs *Relays) Joined(ctx context.Context, relay serverdb.Relay) error {
	relay.Joined = true
	relay.Secret = ""
	return rs.db.Transact(ctx, func(tx *serverdb.DB) error {
		if err := tx.DeleteEarlierJoins(ctx, relay); err != nil {
			return err
		}
		if err := tx.PutRelay(ctx, relay); err != nil {
			return err
		}
		return tx.Record(ctx, audit.Event{Kind: audit.RelayJoined, Detail: relay.Name()})
	})
}

// RecordFeatures records what a relay has open now. If that differs from what it had at an earlier link, it audits the
// change and returns it as text: a console, for one, runs the relay's code in users' browsers.
func (rs *Relays) RecordFeatures(ctx context.Context, id int64, features serverdb.Features) (string, error) {
	all, err := rs.db.Relays(ctx)
	if err != nil {
		return "", err
	}
	i := slices.IndexFunc(all, func(relay serverdb.Relay) bool { return relay.ID == id })
	if i < 0 || all[i].Features == features {
		return "", nil
	}
	relay := all[i]
	relay.SelfSigned = features.SelfSigned // It gives nobody a way in, and so is not audited.
	if !relay.Joined || relay.Features == features {
		return "", rs.db.PutFeatures(ctx, id, features)
	}
	event := audit.Event{Kind: audit.RelayChanged, Detail: relay.Name()}.WithChanges(
		audit.Change{Field: "console", Old: strconv.FormatBool(relay.Console), New: strconv.FormatBool(features.Console)},
		audit.Change{Field: "http door", Old: strconv.FormatBool(relay.HTTPDoor), New: strconv.FormatBool(features.HTTPDoor)},
		audit.Change{Field: "ssh door's port", Old: strconv.Itoa(relay.GatewayPort), New: strconv.Itoa(features.GatewayPort)},
	)
	err = rs.db.Transact(ctx, func(tx *serverdb.DB) error {
		if err := tx.PutFeatures(ctx, id, features); err != nil {
			return err
		}
		return tx.Record(audit.WithActor(ctx, "a relay's operator"), event)
	})
	return event.Detail, err
}

// Left is a relay that the server has left.
type Left struct {
	serverdb.Relay

	// Succeeded says that the server still has a relay at the same address, or the same relay under the same name. To
	// revoke the server there would cut its users off.
	Succeeded bool
}

// Leave forgets the relay that has that name. links are those of the running server, if there is one.
func (rs *Relays) Leave(ctx context.Context, name string, links ...ipc.Link) (Left, error) {
	var left Left
	_, err := rs.registry.Lock(ctx, func(*access.Editor) (err error) {
		left, err = rs.findLeavable(ctx, name, links)
		if err != nil {
			return err
		}
		return rs.db.Transact(ctx, func(tx *serverdb.DB) error {
			if err := tx.DeleteRelay(ctx, left.ID); err != nil {
				return fmt.Errorf("forget the relay: %w", err)
			}
			return tx.Record(ctx, audit.Event{Kind: audit.RelayLeft, Detail: left.Name()})
		})
	})
	return left, err
}

func (rs *Relays) findLeavable(ctx context.Context, name string, links []ipc.Link) (Left, error) {
	all, err := rs.db.Relays(ctx)
	if err != nil {
		return Left{}, err
	}
	named, err := withName(all, name, links)
	if err != nil {
		return Left{}, err
	}
	relay := named[0]
	if relay.BuiltIn {
		return Left{}, hint.New("the built-in relay is not left, but turned off", "start the server with --relay-listen off")
	}
	if len(all) == 1 {
		return Left{}, hint.New("that is this server's only relay, and nobody could connect without it",
			"first join another with: tw join relay CODE")
	}
	isSameJoin := func(r serverdb.Relay) bool {
		return r.ID != relay.ID && r.HostKey == relay.HostKey && r.Server == relay.Server
	}
	return Left{Relay: relay, Succeeded: len(named) > 1 || slices.ContainsFunc(all, isSameJoin)}, nil
}

// withName returns the relays that have a name, of which there is at least one. There are several once a new relay has
// taken an old one's address. The likeliest to be obsolete comes first: one that is not linked, and else the oldest.
func withName(all []serverdb.Relay, name string, links []ipc.Link) ([]serverdb.Relay, error) {
	var unlinked, linked []serverdb.Relay
	for _, relay := range all {
		known := target.CanonicalAddress(relay.Name())
		if known != target.CanonicalAddress(name) && known != target.CanonicalAddress(name+":443") {
			continue
		}
		if linkTo(relay, links).Linked {
			linked = append(linked, relay)
		} else {
			unlinked = append(unlinked, relay)
		}
	}
	named := slices.Concat(unlinked, linked)
	if len(named) == 0 {
		return nil, hint.Wrap(fmt.Errorf("this server has no relay %q", name), "see its relays with: tw list relays")
	}
	return named, nil
}

// FindMovable returns the relay that has that name, if [Relays.Move] can change its address.
func (rs *Relays) FindMovable(ctx context.Context, name string, links []ipc.Link) (serverdb.Relay, error) {
	all, err := rs.db.Relays(ctx)
	if err != nil {
		return serverdb.Relay{}, err
	}
	named, err := withName(all, name, links)
	if err != nil {
		return serverdb.Relay{}, err
	}
	relay := named[len(named)-1]
	if relay.BuiltIn {
		return serverdb.Relay{}, hint.New("the built-in relay's address is a setting", "start the server with --relay-address")
	}
	if !relay.Joined {
		return serverdb.Relay{}, hint.New("the server has not joined that relay yet",
			"make a new code there with tw create server NAME, and then: tw join relay CODE")
	}
	return relay, nil
}

// Move records that a relay has a new address, for this server and for its users, and returns the new record.
func (rs *Relays) Move(ctx context.Context, relay serverdb.Relay, address string) (serverdb.Relay, error) {
	event := audit.Event{Kind: audit.RelayChanged, Detail: relay.Name()}
	event = event.WithChanges(audit.Change{Field: "address", Old: relay.Address, New: address})
	err := rs.db.Transact(ctx, func(tx *serverdb.DB) (err error) {
		relay, err = tx.RelayWithUUID(ctx, relay.UUID) // Another command may have left it meanwhile.
		if err != nil || relay.Address == address {
			return err
		}
		relay.Address = address
		relay.Dial = address
		if err := tx.PutRelay(ctx, relay); err != nil {
			return err
		}
		return tx.Record(ctx, event)
	})
	return relay, err
}

// NewList returns the relays under a new serial. Those that are linked come first, since a stock client takes only one.
func (rs *Relays) NewList(ctx context.Context, links []ipc.Link) (relayaddr.List, error) {
	var serial int64
	var all []serverdb.Relay
	err := rs.db.Transact(ctx, func(tx *serverdb.DB) (err error) {
		all, err = tx.Relays(ctx)
		if err != nil {
			return err
		}
		serial, err = tx.NextRelaySerial(ctx)
		return err
	})
	if err != nil {
		return relayaddr.List{}, err
	}
	if len(all) == 0 {
		return relayaddr.List{}, hint.New("this server has no relay", "join one with: tw join relay CODE")
	}
	var linked, unlinked []relayaddr.Route
	for _, relay := range all {
		if linkTo(relay, links).Linked {
			linked = append(linked, relay.Route)
		} else {
			unlinked = append(unlinked, relay.Route)
		}
	}
	return relayaddr.List{Serial: serial, Routes: slices.Concat(linked, unlinked)}, nil
}

// A State is one of this server's relays as operators see it.
type State struct {
	ipc.Link
	Address string `json:"address"`
	Server  string `json:"server"` // Server is this server's name at the relay.
	Joined  bool   `json:"joined"`
	Users   int    `json:"users"`   // Users counts the UUIDs that the relay has confirmed.
	Pending int    `json:"pending"` // Pending counts the changes that it has yet to confirm.
}

// States describes each relay. links are those of the running server, or nil if there is none.
func (rs *Relays) States(ctx context.Context, links []ipc.Link) ([]State, error) {
	all, err := rs.db.Relays(ctx)
	if err != nil {
		return nil, err
	}
	states := make([]State, len(all))
	for i, relay := range all {
		listed, err := rs.db.CountListed(ctx, relay.ID)
		if err != nil {
			return nil, err
		}
		add, drop, err := rs.db.RosterChanges(ctx, relay.ID)
		if err != nil {
			return nil, err
		}
		states[i] = State{
			Link:    linkTo(relay, links),
			Address: relay.Address,
			Server:  relay.Server,
			Joined:  relay.Joined,
			Users:   listed,
			Pending: len(add) + len(drop),
		}
	}
	return states, nil
}

func linkTo(relay serverdb.Relay, links []ipc.Link) ipc.Link {
	for _, link := range links {
		if link.ID == relay.ID {
			return link
		}
	}
	return NotLinked(relay)
}

// NotLinked returns the link that a relay has while the server is not running.
func NotLinked(relay serverdb.Relay) ipc.Link {
	return ipc.Link{ID: relay.ID, Relay: relay.Name(), Problem: "the server is not running"}
}
