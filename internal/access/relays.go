package access

import (
	"context"
	"slices"

	"github.com/tw-tunnel/tw/internal/joincode"
	"github.com/tw-tunnel/tw/internal/store"
	"github.com/tw-tunnel/tw/internal/tunnel"
)

// Relays returns the relays that this server uses.
func (a *Access) Relays(ctx context.Context) ([]store.Relay, error) {
	relays, err := a.db.Relays(ctx)
	return slices.DeleteFunc(relays, func(r store.Relay) bool { return r.Off }), err
}

// Ways returns the relays as users dial them.
func (a *Access) Ways(ctx context.Context) ([]tunnel.Relay, error) {
	relays, err := a.Relays(ctx)
	ways := make([]tunnel.Relay, len(relays))
	for i, r := range relays {
		ways[i] = tunnel.Relay{Endpoint: r.Endpoint, Server: r.Server}
	}
	return ways, err
}

// BuiltIn returns the record of the built-in relay, on or off, and whether there is one.
func (a *Access) BuiltIn(ctx context.Context) (store.Relay, bool, error) {
	relays, err := a.db.Relays(ctx)
	if i := slices.IndexFunc(relays, func(r store.Relay) bool { return r.BuiltIn }); i >= 0 {
		return relays[i], true, nil
	}
	return store.Relay{}, false, err
}

// Join records a code, unless this folder has used it before. The server redeems it when it reaches the relay.
func (a *Access) Join(ctx context.Context, code joincode.Code) error {
	relays, err := a.db.Relays(ctx)
	if err != nil || slices.ContainsFunc(relays, func(r store.Relay) bool { return r.UUID == code.UUID }) {
		return err
	}
	return a.db.PutRelay(ctx, store.Relay{Code: code, Dial: code.Address})
}

// PutRelay records a relay as it is given.
func (a *Access) PutRelay(ctx context.Context, r store.Relay) error { return a.db.PutRelay(ctx, r) }

// Joined records that a relay has pinned this server's key, which makes the code's secret worthless.
// An earlier record of the same relay under the same name is dropped: the relay's operator has revoked it.
func (a *Access) Joined(ctx context.Context, r store.Relay) error {
	return a.db.Update(ctx, func(tx *store.Store) error {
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
		return tx.PutRelay(ctx, r)
	})
}

// Forget drops the record of a relay.
func (a *Access) Forget(ctx context.Context, r store.Relay) error { return a.db.DeleteRelay(ctx, r.ID) }
