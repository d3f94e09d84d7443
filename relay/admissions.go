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

// An admission is what one UUID is good for: connecting to a server, or being that server.
type admission struct {
	uuid     cred.UUID
	server   string
	user     string // It is empty for a server.
	isServer bool
}

// An activeAdmission is an admission that is in force, with the connections that it has admitted.
type activeAdmission struct {
	admission

	// Relay.mu guards these.
	conns  map[net.Conn]struct{}
	wanted bool // It is true only while replaceAdmissions runs.
}

// attach ties conn to the admission with that label, so that it is closed when the admission is removed. It returns nil if
// the admission is gone already. Otherwise the caller must call detach.
func (r *Relay) attach(label string, conn net.Conn) *activeAdmission {
	r.mu.Lock()
	defer r.mu.Unlock()
	active := r.admissions[label]
	if active == nil {
		return nil
	}
	if active.conns == nil {
		active.conns = make(map[net.Conn]struct{})
	}
	active.conns[conn] = struct{}{}
	return active
}

func (r *Relay) detach(active *activeAdmission, conn net.Conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(active.conns, conn)
}

// reload brings the admissions in line with the folder, closes the streams of those that are gone, and notifies each
// server whose users have changed. If the folder does not parse, it logs that, and the admissions stay as they are.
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
	starting := r.appliedRoster == nil
	r.appliedRoster = file
	r.appliedServers = servers
	r.nextExpiry = file.NextExpiry()

	entries, malformed := file.Entries()
	changed, rejected := r.replaceAdmissions(ctx, admissionsOf(servers, entries))
	r.logNewProblems("roster entry ignored", slices.Concat(malformed, rejected))

	toNotify := make(map[string]bool)
	unknownRights := make(map[cred.UUID]string)
	for _, a := range changed {
		toNotify[a.server] = a.server != server
		if !starting {
			unknownRights[a.uuid] = ""
		}
	}
	r.logRightsError(r.rights.Set(unknownRights))
	r.notifyServers(toNotify)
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

// admissionsOf puts the servers first, so that no entry of the roster can take a server's UUID.
func admissionsOf(servers []relaydir.Server, entries []roster.Entry) []admission {
	admissions := make([]admission, 0, len(servers)+len(entries))
	for _, server := range servers {
		admissions = append(admissions, admission{uuid: server.UUID, server: server.Name, isServer: true})
	}
	for _, entry := range entries {
		admissions = append(admissions, admission{uuid: entry.UUID, server: entry.Server, user: entry.Name})
	}
	return admissions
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

// replaceAdmissions puts admissions in force, and returns those that it has added or removed. One admission's failure
// does not stop the others. A UUID that stands twice stays with the admission that has it now, or else goes to the
// first: in Xray, the second would silently replace it.
func (r *Relay) replaceAdmissions(ctx context.Context, admissions []admission) (changed []admission, problems []error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var missing []admission
	for _, a := range admissions {
		if owner := r.ownerOf(a.uuid); owner != nil && owner.admission == a {
			owner.wanted = true
		} else {
			missing = append(missing, a)
		}
	}
	for label, active := range r.admissions {
		if active.wanted {
			active.wanted = false
			continue
		}
		changed = append(changed, active.admission)
		if err := r.removeAdmission(ctx, label); err != nil {
			problems = append(problems, err)
		}
	}
	for _, a := range missing {
		if owner := r.ownerOf(a.uuid); owner != nil {
			if owner.admission != a {
				problems = append(problems, fmt.Errorf("inbound %q, client %q: another entry has the same UUID", a.server, a.user))
			}
			continue
		}
		if err := r.addAdmission(ctx, a); err != nil {
			problems = append(problems, err)
			continue
		}
		changed = append(changed, a)
	}
	return changed, problems
}

// ownerOf returns the admission that Xray would match with id, or nil. The caller holds r.mu.
func (r *Relay) ownerOf(id cred.UUID) *activeAdmission { return r.owners[cred.CanonicalUUID(id)] }

// serverOf returns the server to which a user's UUID is admitted, or "".
func (r *Relay) serverOf(id cred.UUID) string {
	r.mu.Lock()
	defer r.mu.Unlock()
	owner := r.ownerOf(id)
	if owner == nil || owner.isServer || owner.uuid != id {
		return ""
	}
	return owner.server
}

// addAdmission puts a in force. The caller holds r.mu.
func (r *Relay) addAdmission(ctx context.Context, a admission) error {
	label := rand.Text()
	if err := r.xray.add(ctx, label, a.uuid); err != nil {
		return err
	}
	active := &activeAdmission{admission: a}
	r.admissions[label] = active
	r.owners[cred.CanonicalUUID(a.uuid)] = active
	return nil
}

// removeAdmission ends an admission and closes its connections. It does so even if Xray then fails to forget the UUID, since
// attach admits nothing without an admission. The caller holds r.mu.
func (r *Relay) removeAdmission(ctx context.Context, label string) error {
	active := r.admissions[label]
	delete(r.admissions, label)
	delete(r.owners, cred.CanonicalUUID(active.uuid))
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
	entries := make([]relaylink.Entry, 0, len(r.admissions))
	for _, active := range r.admissions {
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
