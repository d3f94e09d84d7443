package access

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// Relays returns the relays that this server uses.
func (a *Access) Relays(ctx context.Context) ([]serverdb.Relay, error) {
	relays, err := a.db.Relays(ctx)
	return slices.DeleteFunc(relays, func(r serverdb.Relay) bool { return r.Off }), err
}

// ways returns the relays as users dial them.
func (a *Access) ways(ctx context.Context) ([]relayaddr.Route, error) {
	relays, err := a.Relays(ctx)
	ways := make([]relayaddr.Route, len(relays))
	for i, r := range relays {
		ways[i] = relayaddr.Route{Endpoint: r.Endpoint, Server: r.Server}
	}
	return ways, err
}

// BuiltIn returns the record of the built-in relay, on or off, and whether there is one.
func (a *Access) BuiltIn(ctx context.Context) (serverdb.Relay, bool, error) {
	relays, err := a.db.Relays(ctx)
	if i := slices.IndexFunc(relays, func(r serverdb.Relay) bool { return r.BuiltIn }); i >= 0 {
		return relays[i], true, nil
	}
	return serverdb.Relay{}, false, err
}

// Join records a code, unless this folder has used it before, and returns the relay's record.
// The server redeems the code when it reaches the relay.
func (a *Access) Join(ctx context.Context, code codes.Join) (r serverdb.Relay, _ error) {
	err := a.db.Update(ctx, func(tx *serverdb.Store) error {
		for {
			relays, err := tx.Relays(ctx)
			if i := slices.IndexFunc(relays, func(r serverdb.Relay) bool { return r.UUID == code.UUID }); i >= 0 {
				r = relays[i]
				return nil
			}
			if err = cmp.Or(err, tx.PutRelay(ctx, serverdb.Relay{Join: code, Dial: code.Address})); err != nil {
				return err
			}
		}
	})
	return r, err
}

// Leave forgets the relay that has that name. It reports whether the relay has confirmed, by way of the running
// server, that it has forgotten this server and its users too.
func (a *Access) Leave(ctx context.Context, name string) (left serverdb.Relay, confirmed bool, _ error) {
	_, err := a.locked(ctx, func(*edit) error {
		relays, err := a.Relays(ctx)
		i := slices.IndexFunc(relays, func(r serverdb.Relay) bool { return r.Name() == name || r.Name() == name+":443" })
		switch {
		case err != nil:
			return err
		case i < 0:
			return hint.Wrap(fmt.Errorf("this server has no relay %q", name), "see its relays with: tw list relays")
		case relays[i].BuiltIn:
			return hint.New("the built-in relay is not left, but turned off", "start the server with --relay-listen off")
		case len(relays) == 1:
			return hint.New("that is this server's only relay, and nobody could connect without it", "first join another with: tw join relay CODE")
		}
		left = relays[i]
		return cmp.Or(a.Forget(ctx, left), a.Record(ctx, audit.Event{Kind: audit.RelayLeft, Detail: left.Name()}))
	})
	if err == nil {
		confirmed, err = ipc.Leave.Call(ctx, a.dir, ipc.Server, left.ID)
	}
	if errors.Is(err, ipc.ErrNotRunning) {
		err = nil
	}
	return left, confirmed, err
}

// PutRelay records a relay as it is given.
func (a *Access) PutRelay(ctx context.Context, r serverdb.Relay) error { return a.db.PutRelay(ctx, r) }

// Joined records that a relay has pinned this server's key, which makes the code's secret worthless.
// An earlier record of the same relay under the same name is dropped: the relay's operator has revoked it.
func (a *Access) Joined(ctx context.Context, r serverdb.Relay) error {
	return a.db.Update(ctx, func(tx *serverdb.Store) error {
		relays, err := tx.Relays(ctx)
		if err != nil {
			return err
		}
		for _, old := range relays {
			if old.ID < r.ID && old.HostKey == r.HostKey && old.Server == r.Server {
				if err := tx.DeleteRelay(ctx, old.ID); err != nil {
					return err
				}
			}
		}
		r.Joined, r.Secret = true, ""
		return cmp.Or(tx.PutRelay(ctx, r), tx.AddEvents(ctx, audit.Event{Time: time.Now(), Kind: audit.RelayJoined, Detail: r.Name()}))
	})
}

// Forget drops the record of a relay.
func (a *Access) Forget(ctx context.Context, r serverdb.Relay) error {
	return a.db.DeleteRelay(ctx, r.ID)
}

// A RelayState is one of this server's relays as operators see it.
type RelayState struct {
	ipc.Link
	Address string `json:"address"`
	Server  string `json:"server"` // this server's name there
	Joined  bool   `json:"joined"`
	Users   int    `json:"users"`   // the UUIDs that it has confirmed
	Pending int    `json:"pending"` // the changes that it has not
}

// RelayStates describes each relay, with its link if the server is running.
func (a *Access) RelayStates(ctx context.Context) ([]RelayState, error) {
	relays, err := a.Relays(ctx)
	if err != nil {
		return nil, err
	}
	status, err := ipc.GetStatus.Call(ctx, a.dir, ipc.Server, ipc.None{})
	if err != nil && !errors.Is(err, ipc.ErrNotRunning) {
		return nil, err
	}
	states := make([]RelayState, len(relays))
	for i, r := range relays {
		s := RelayState{Link: ipc.Link{Relay: r.Name(), Problem: "the server is not running"}, Address: r.Address, Server: r.Server, Joined: r.Joined}
		if j := slices.IndexFunc(status.Links, func(l ipc.Link) bool { return l.ID == r.ID }); j >= 0 {
			s.Link = status.Links[j]
		}
		users, countErr := a.db.CountPlaced(ctx, r.ID)
		add, addErr := a.db.Unplaced(ctx, r.ID)
		drop, dropErr := a.db.Unwanted(ctx, r.ID)
		if err := cmp.Or(countErr, addErr, dropErr); err != nil {
			return nil, err
		}
		s.ID, s.Users, s.Pending = r.ID, users, len(add)+len(drop)
		states[i] = s
	}
	return states, nil
}
