package relay

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/state/roster"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// A grant is what one UUID is good for: reaching a server, or being it.
type grant struct {
	roster.Entry
	isServer bool
}

// A pass is a grant that is in force.
type pass struct {
	grant
	conns map[net.Conn]struct{} // guarded by Relay.mu
}

// reload brings the passes in line with the folder, and closes the streams of those that are gone.
// If the folder does not parse, the passes stay as they are. Each server whose users changed is told, except asker.
func (r *Relay) reload(ctx context.Context, asker string) error {
	r.reloading.Lock()
	defer r.reloading.Unlock()
	state, err := r.folder.State()
	if err != nil {
		return err
	}
	file, err := r.folder.SettledRoster()
	if err != nil {
		r.report("roster not applied; the last good one stays", []error{err})
		return err
	}
	if file == r.applied && slices.Equal(state.Servers, r.servers) && len(r.problems) == 0 {
		return nil
	}
	r.applied, r.servers, r.nextEnd = file, state.Servers, file.NextEnd()
	var grants []grant
	for _, s := range state.Servers {
		grants = append(grants, grant{roster.Entry{Server: s.Name, Entry: relaylink.Entry{UUID: s.UUID}}, true})
	}
	entries, problems := file.Entries()
	for _, e := range entries {
		grants = append(grants, grant{Entry: e})
	}
	changed, duplicates := r.replacePasses(ctx, grants)
	r.report("roster entry ignored", append(problems, duplicates...))

	r.mu.Lock()
	defer r.mu.Unlock()
	for name, l := range r.links {
		if changed[name] && name != asker {
			l.changed.Notify()
		}
	}
	return nil
}

// expire drops each entry that has an end when that comes, until ctx ends.
func (r *Relay) expire(ctx context.Context) {
	for wait.Sleep(ctx, 200*time.Millisecond) {
		r.reloading.Lock()
		due := !r.nextEnd.IsZero() && !time.Now().Before(r.nextEnd)
		r.reloading.Unlock()
		if due && (r.folder.ExpireRoster(ctx) != nil || r.reload(ctx, "") != nil) {
			wait.Sleep(ctx, 5*time.Second) // the roster does not parse, which is logged
		}
	}
}

// report logs the problems that it has not logged last time.
func (r *Relay) report(message string, problems []error) {
	texts := make([]string, len(problems))
	for i, err := range problems {
		if texts[i] = err.Error(); !slices.Contains(r.problems, texts[i]) {
			r.log.Warn(message, "problem", texts[i])
		}
	}
	r.problems = texts
}

// replacePasses puts grants in force, and returns the servers whose users changed. A UUID that stands twice stays
// with the grant that has it now, or else goes to the first: in Xray, the second would silently replace it.
func (r *Relay) replacePasses(ctx context.Context, grants []grant) (changed map[string]bool, problems []error) {
	wanted := make(map[grant]bool, len(grants))
	for _, g := range grants {
		wanted[g] = true
	}
	changed = make(map[string]bool)
	owners := make(map[cred.UUID]grant, len(grants))

	r.mu.Lock()
	defer r.mu.Unlock()
	for label, p := range r.passes {
		if wanted[p.grant] {
			owners[cred.Significant(p.UUID)] = p.grant
			continue
		}
		if err := r.gate.remove(ctx, label); err != nil {
			problems = append(problems, err)
		}
		delete(r.passes, label)
		for conn := range p.conns {
			conn.Close()
		}
		if changed[p.Server] = true; p.isServer {
			r.log.Info("server's UUID removed", "server", p.Server, "closed", len(p.conns))
		} else {
			r.log.Info("UUID removed", "server", p.Server, "user", p.Name, "closed", len(p.conns))
		}
	}
	for _, g := range grants {
		if owner, taken := owners[cred.Significant(g.UUID)]; taken {
			if owner != g {
				problems = append(problems, fmt.Errorf("inbound %q, client %q: another entry has the same UUID", g.Server, g.Name))
			}
			continue
		}
		label := rand.Text()
		if err := r.gate.add(ctx, label, g.UUID); err != nil {
			problems = append(problems, err)
			continue
		}
		r.passes[label], owners[cred.Significant(g.UUID)], changed[g.Server] = &pass{grant: g}, g, true
	}
	return changed, problems
}

// admitted returns the users' entries that are in force for a server.
func (r *Relay) admitted(server string) []relaylink.Entry {
	r.mu.Lock()
	defer r.mu.Unlock()
	entries := []relaylink.Entry{}
	for _, p := range r.passes {
		if p.Server == server && !p.isServer {
			entries = append(entries, p.Entry.Entry)
		}
	}
	return entries
}
