package relaydir

import (
	"context"
	"slices"

	"github.com/tw-tunnel/tw/internal/cred"
)

// Hold prepares a folder that has just been unpacked from a backup. It voids the join codes, marks each server's
// part of the roster as out of date, and returns the servers' names.
func (f Folder) Hold(ctx context.Context) (servers []string, err error) {
	err = f.update(ctx, func(state *State) error {
		state.Servers = slices.DeleteFunc(state.Servers, func(s Server) bool { return s.HostKey == "" })
		for i := range state.Servers {
			state.Servers[i].Restored, servers = true, append(servers, state.Servers[i].Name)
		}
		return nil
	})
	return servers, err
}

// Restored reports whether the server with that UUID has yet to learn that its part of the roster is a backup's.
// With learned, it has.
func (f Folder) Restored(ctx context.Context, id cred.UUID, learned bool) (bool, error) {
	state, err := f.State()
	if err != nil || state.byUUID(id) == nil || !state.byUUID(id).Restored {
		return false, err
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
