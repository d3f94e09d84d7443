package relay

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/state/roster"
	"github.com/tw-tunnel/tw/internal/wire/binding"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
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
	conns    map[net.Conn]struct{}
	bindings binding.History
	wanted   bool // It is true only while replaceAdmissions runs.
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

// replaceAdmissions puts the servers and the entries in force, and returns the admissions that it has added or removed.
// One admission's failure does not stop the others. A UUID that stands twice stays with the admission that has it now,
// or else goes to the first: in Xray, the second would silently replace it.
func (r *Relay) replaceAdmissions(
	ctx context.Context, servers []relaydir.Server, entries []roster.Entry,
) (changed []admission, problems []error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var missing []admission
	var lines []int // These are the roster's lines for missing.
	want := func(a admission, line int) {
		if owner := r.ownerOf(a.uuid); owner != nil && owner.admission == a {
			owner.wanted = true
			return
		}
		missing = append(missing, a)
		lines = append(lines, line)
	}
	// The servers come first, so that no entry of the roster can take a server's UUID.
	for _, server := range servers {
		want(admission{uuid: server.UUID, server: server.Name, isServer: true}, 0)
	}
	for _, entry := range entries {
		want(admission{uuid: entry.UUID, server: entry.Server, user: entry.Name}, entry.Line)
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
	for i, a := range missing {
		if owner := r.ownerOf(a.uuid); owner != nil {
			if owner.admission != a {
				problems = append(problems, fmt.Errorf("line %d: another entry has the same UUID", lines[i]))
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
	r.tagged[binding.TagOf(a.uuid)] = active
	return nil
}

// removeAdmission ends an admission and closes its connections. It does so even if Xray then fails to forget the UUID, since
// attach admits nothing without an admission. The caller holds r.mu.
func (r *Relay) removeAdmission(ctx context.Context, label string) error {
	active := r.admissions[label]
	delete(r.admissions, label)
	delete(r.owners, cred.CanonicalUUID(active.uuid))
	delete(r.tagged, binding.TagOf(active.uuid))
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
