package relaydir

import (
	"context"
	"slices"

	"github.com/tw-tunnel/tw/internal/cred"
)

// MarkRestored prepares a folder that has just been unpacked from a backup. It voids the join codes, forgets the
// users' rights, marks each server's part of the roster as out of date, and returns the servers' names.
func (f Folder) MarkRestored(ctx context.Context) ([]string, error) {
	if err := f.removeRights(); err != nil {
		return nil, err
	}
	var servers []string
	err := f.update(ctx, func(state *State) error {
		state.Servers = slices.DeleteFunc(state.Servers, func(s Server) bool { return !s.Joined() })
		for i := range state.Servers {
			state.Servers[i].Restored = true
			servers = append(servers, state.Servers[i].Name)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return servers, nil
}

// Restored reports whether the server with that UUID has yet to learn that its part of the roster is a backup's.
// If learned is true, the server has just shown that it knows, and the mark is removed.
func (f Folder) Restored(ctx context.Context, id cred.UUID, learned bool) (bool, error) {
	state, err := f.State()
	if err != nil {
		return false, err
	}
	if server := state.byUUID(id); server == nil || !server.Restored {
		return false, nil
	}
	if !learned {
		return true, nil
	}
	return false, f.update(ctx, func(state *State) error {
		if server := state.byUUID(id); server != nil {
			server.Restored = false
		}
		return nil
	})
}
