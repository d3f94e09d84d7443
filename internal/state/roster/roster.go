// Package roster reads and edits a relay's config.json: an Xray configuration with an inbound for each server,
// whose clients are that server's users. Fields that tw does not use are kept.
//
// [Parse] reads the file, [Roster.Apply] makes a server's change, and [Roster.Marshal] gives the new text.
package roster

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// maxLifetime bounds the time that a server can give an entry.
const maxLifetime = 100 * 365 * 24 * time.Hour

// An Entry admits one UUID to one server.
type Entry struct {
	Server string
	UUID   cred.UUID
	Name   string
}

// An object is a JSON object whose values keep their text.
type object = map[string]json.RawMessage

// A Roster is the parsed file. The zero value is an empty one.
type Roster struct {
	fields   object // all but "inbounds"
	inbounds []*inbound
}

// An inbound is one server's part of the roster. Its tag is the server's name.
type inbound struct {
	tag      string
	fields   object // all but "settings"
	settings object // all but "clients"
	clients  []client
}

// A client is one item of an inbound's "clients".
type client struct {
	text    json.RawMessage
	entry   relaylink.Entry
	expires time.Time // The zero time means never.
	err     error     // This is set if its "id" is no UUID.
}

// Entries returns the clients in the file's order, and a problem for each that has no UUID.
func (r *Roster) Entries() (entries []Entry, problems []error) {
	for _, in := range r.inbounds {
		for i, c := range in.clients {
			if c.err != nil {
				problems = append(problems, fmt.Errorf("inbound %q, client %d: %w", in.tag, i+1, c.err))
				continue
			}
			entries = append(entries, Entry{Server: in.tag, UUID: c.entry.UUID, Name: c.entry.Name})
		}
	}
	return entries, problems
}

// Clone returns a roster that can be changed without changing r.
func (r *Roster) Clone() *Roster {
	clone := &Roster{fields: r.fields}
	for _, in := range r.inbounds {
		copied := *in
		copied.clients = slices.Clone(in.clients)
		clone.inbounds = append(clone.inbounds, &copied)
	}
	return clone
}

// Apply changes a server's inbound, making it if need be, and reports whether the roster is now different.
// It adds no UUID that some inbound already has.
func (r *Roster) Apply(server string, change relaylink.Change) bool {
	dropped := r.drop(server, change.Drop)
	in, created := r.inboundFor(server)
	added := r.add(in, change.Add)
	limited := in.setExpiries(change)
	return dropped || created || added || limited
}

// drop removes UUIDs from every inbound of a server, and reports whether it found any.
func (r *Roster) drop(server string, ids []cred.UUID) bool {
	unwanted := make(map[cred.UUID]bool)
	for _, id := range ids {
		unwanted[cred.CanonicalUUID(id)] = true
	}
	isUnwanted := func(c client) bool { return c.err == nil && unwanted[cred.CanonicalUUID(c.entry.UUID)] }
	changed := false
	for _, in := range r.inbounds {
		if in.tag == server && in.removeClients(isUnwanted) {
			changed = true
		}
	}
	return changed
}

// inboundFor returns a server's inbound, which it makes if there is none. Of several, it returns the last.
func (r *Roster) inboundFor(server string) (in *inbound, created bool) {
	for _, in := range slices.Backward(r.inbounds) {
		if in.tag == server {
			return in, false
		}
	}
	in = &inbound{tag: server, fields: object{"tag": quote(server)}}
	r.inbounds = append(r.inbounds, in)
	return in, true
}

// add appends to an inbound the entries whose UUID is nowhere in the roster, and reports whether there were any.
func (r *Roster) add(to *inbound, entries []relaylink.Entry) bool {
	missing := make(map[cred.UUID]bool, len(entries))
	for _, entry := range entries {
		missing[cred.CanonicalUUID(entry.UUID)] = true
	}
	for _, in := range r.inbounds {
		for _, c := range in.clients {
			delete(missing, cred.CanonicalUUID(c.entry.UUID))
		}
	}
	changed := false
	for _, entry := range entries {
		id := cred.CanonicalUUID(entry.UUID)
		if !missing[id] {
			continue
		}
		delete(missing, id)
		to.clients = append(to.clients, client{text: clientText(entry, time.Time{}), entry: entry})
		changed = true
	}
	return changed
}

// setExpiries gives clients the expiries of a change, and reports whether it found any of those clients.
func (in *inbound) setExpiries(change relaylink.Change) bool {
	changed := false
	for _, end := range change.Expiries {
		i := slices.IndexFunc(in.clients, func(c client) bool { return c.entry.UUID == end.UUID })
		if i < 0 {
			continue
		}
		expires := time.Now().Add(min(end.After, maxLifetime)).UTC().Truncate(time.Millisecond)
		in.clients[i].expires = expires
		in.clients[i].text = clientText(in.clients[i].entry, expires)
		changed = true
	}
	return changed
}

// removeClients removes the clients that match, and reports whether there were any.
func (in *inbound) removeClients(match func(client) bool) bool {
	before := len(in.clients)
	in.clients = slices.DeleteFunc(in.clients, match)
	return len(in.clients) != before
}

// NextExpiry returns the earliest time at which an entry expires, or the zero time.
func (r *Roster) NextExpiry() time.Time {
	var next time.Time
	for _, in := range r.inbounds {
		for _, c := range in.clients {
			if c.expires.IsZero() {
				continue
			}
			if next.IsZero() || c.expires.Before(next) {
				next = c.expires
			}
		}
	}
	return next
}

// Expire removes the entries that have expired, and reports whether there were any.
func (r *Roster) Expire(now time.Time) bool {
	expired := func(c client) bool { return !c.expires.IsZero() && !now.Before(c.expires) }
	changed := false
	for _, in := range r.inbounds {
		if in.removeClients(expired) {
			changed = true
		}
	}
	return changed
}

// Remove takes a server's inbound away, and reports whether there was one.
func (r *Roster) Remove(server string) bool {
	before := len(r.inbounds)
	r.inbounds = slices.DeleteFunc(r.inbounds, func(in *inbound) bool { return in.tag == server })
	return len(r.inbounds) != before
}
