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
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/state/roster"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

const (
	// expiryCheck is how often the clock is compared with the roster's next expiry.
	expiryCheck = 200 * time.Millisecond

	// expiryRetry is the pause after expired entries could not be removed.
	expiryRetry = 5 * time.Second
)

// A grant is what one UUID is good for: connecting to a server, or being that server.
type grant struct {
	uuid     cred.UUID
	server   string
	user     string // It is empty for a server.
	isServer bool
}

// An activeGrant is a grant that is in force, with the connections that it has admitted.
type activeGrant struct {
	grant
	conns map[net.Conn]struct{} // Relay.mu guards it.
}

// attach ties conn to the grant with that label, so that it is closed when the grant is removed. It returns nil if
// the grant is gone already. Otherwise the caller must call detach.
func (r *Relay) attach(label string, conn net.Conn) *activeGrant {
	r.mu.Lock()
	defer r.mu.Unlock()
	active := r.grants[label]
	if active == nil {
		return nil
	}
	if active.conns == nil {
		active.conns = make(map[net.Conn]struct{})
	}
	active.conns[conn] = struct{}{}
	return active
}

func (r *Relay) detach(active *activeGrant, conn net.Conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(active.conns, conn)
}

// reload brings the grants in line with the folder, closes the streams of those that are gone, and notifies each
// server whose users have changed. If the folder does not parse, it logs that, and the grants stay as they are.
func (r *Relay) reload(ctx context.Context) error { return r.reloadFor(ctx, "") }

// reloadFor is reload on behalf of a server that has made the change itself, and so is not notified.
func (r *Relay) reloadFor(ctx context.Context, server string) error {
	r.reloadMu.Lock()
	defer r.reloadMu.Unlock()
	servers, file, err := r.readFolder()
	if err != nil {
		r.logNewProblems("roster not applied; the last good one stays", []error{err})
		return err
	}
	// The folder returns the same Roster for as long as the text is the same.
	unchanged := file == r.appliedRoster && slices.Equal(servers, r.appliedServers)
	if unchanged && len(r.problems) == 0 {
		return nil
	}
	r.appliedRoster = file
	r.appliedServers = servers
	r.nextExpiry = file.NextExpiry()

	entries, malformed := file.Entries()
	changed, rejected := r.replaceGrants(ctx, grantsOf(servers, entries))
	r.logNewProblems("roster entry ignored", slices.Concat(malformed, rejected))
	delete(changed, server)
	r.notifyServers(changed)
	return nil
}

func (r *Relay) readFolder() ([]relaydir.Server, *roster.Roster, error) {
	state, err := r.folder.State()
	if err != nil {
		return nil, nil, err
	}
	file, err := r.folder.SettledRoster()
	if err != nil {
		return nil, nil, err
	}
	return state.Servers, file, nil
}

// grantsOf puts the servers first, so that no entry of the roster can take a server's UUID.
func grantsOf(servers []relaydir.Server, entries []roster.Entry) []grant {
	grants := make([]grant, 0, len(servers)+len(entries))
	for _, server := range servers {
		grants = append(grants, grant{uuid: server.UUID, server: server.Name, isServer: true})
	}
	for _, entry := range entries {
		grants = append(grants, grant{uuid: entry.UUID, server: entry.Server, user: entry.Name})
	}
	return grants
}

// logNewProblems logs the problems that it was not given last time. The caller holds r.reloadMu.
func (r *Relay) logNewProblems(message string, problems []error) {
	var texts []string
	for _, err := range problems {
		text := err.Error()
		if !slices.Contains(r.problems, text) {
			r.log.Warn(message, "problem", text)
		}
		texts = append(texts, text)
	}
	r.problems = texts
}

// notifyServers tells those of the servers that are online that their part of the roster has changed.
func (r *Relay) notifyServers(servers map[string]bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for server, link := range r.links {
		if servers[server] {
			link.rosterChanged.Notify()
		}
	}
}

// replaceGrants puts grants in force, and returns the servers whose grants changed. One grant's failure does not stop
// the others. A UUID that stands twice stays with the grant that has it now, or else goes to the first: in Xray, the
// second would silently replace it.
func (r *Relay) replaceGrants(ctx context.Context, grants []grant) (changed map[string]bool, problems []error) {
	wanted := make(map[grant]bool, len(grants))
	for _, g := range grants {
		wanted[g] = true
	}
	changed = make(map[string]bool)
	owners := make(map[cred.UUID]grant, len(grants))

	r.mu.Lock()
	defer r.mu.Unlock()
	for label, active := range r.grants {
		if wanted[active.grant] {
			owners[cred.CanonicalUUID(active.uuid)] = active.grant
			continue
		}
		changed[active.server] = true
		if err := r.removeGrant(ctx, label); err != nil {
			problems = append(problems, err)
		}
	}
	for _, g := range grants {
		id := cred.CanonicalUUID(g.uuid)
		owner, taken := owners[id]
		if taken && owner != g {
			problems = append(problems, fmt.Errorf("inbound %q, client %q: another entry has the same UUID", g.server, g.user))
		}
		if taken {
			continue
		}
		if err := r.addGrant(ctx, g); err != nil {
			problems = append(problems, err)
			continue
		}
		owners[id] = g
		changed[g.server] = true
	}
	return changed, problems
}

// addGrant puts g in force. The caller holds r.mu.
func (r *Relay) addGrant(ctx context.Context, g grant) error {
	label := rand.Text()
	if err := r.xray.add(ctx, label, g.uuid); err != nil {
		return err
	}
	r.grants[label] = &activeGrant{grant: g}
	return nil
}

// removeGrant ends a grant and closes its connections. It does so even if Xray then fails to forget the UUID, since
// attach admits nothing without a grant. The caller holds r.mu.
func (r *Relay) removeGrant(ctx context.Context, label string) error {
	active := r.grants[label]
	delete(r.grants, label)
	err := r.xray.remove(ctx, label)
	for conn := range active.conns {
		conn.Close()
	}
	if active.isServer {
		r.log.Info("server's UUID removed", "server", active.server, "closed", len(active.conns))
	} else {
		r.log.Info("UUID removed", "server", active.server, "user", active.user, "closed", len(active.conns))
	}
	return err
}

// usersOf returns the users' entries that are in force for a server. The list is never nil.
func (r *Relay) usersOf(server string) []relaylink.Entry {
	r.mu.Lock()
	defer r.mu.Unlock()
	entries := []relaylink.Entry{}
	for _, active := range r.grants {
		if active.server == server && !active.isServer {
			entries = append(entries, relaylink.Entry{UUID: active.uuid, Name: active.user})
		}
	}
	return entries
}

// expireEntries removes each entry of the roster when it expires, until ctx ends.
func (r *Relay) expireEntries(ctx context.Context) {
	for wait.Sleep(ctx, expiryCheck) {
		if err := r.removeExpired(ctx); err != nil {
			wait.Sleep(ctx, expiryRetry) // The roster does not parse, which reload has logged.
		}
	}
}

func (r *Relay) removeExpired(ctx context.Context) error {
	r.reloadMu.Lock()
	next := r.nextExpiry
	r.reloadMu.Unlock()
	if next.IsZero() || time.Now().Before(next) {
		return nil
	}
	if err := r.folder.ExpireRoster(ctx); err != nil {
		return err
	}
	return r.reload(ctx)
}
