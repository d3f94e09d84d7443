// Package roster reads and edits a relay's config.json: an Xray configuration with an inbound for each server,
// whose clients are that server's users. An edit keeps all other text as it is, comments too.
//
// [Parse] reads the file, [Roster.Apply] makes a server's change, and [Roster.Marshal] gives the new text.
package roster

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

const (
	// maxLifetime bounds the time that a server can give an entry.
	maxLifetime = 100 * 365 * 24 * time.Hour

	// maxQuotedTag is how much of a tag a problem quotes.
	maxQuotedTag = 64

	// These are the indents of the brackets that close the lists.
	inboundsIndent = "  "
	clientsIndent  = "        "
)

// An Entry admits one UUID to one server.
type Entry struct {
	Server string
	UUID   cred.UUID
	Name   string
	Line   int // Line is where it starts in the file, counted from 1.
}

// A Roster is the parsed file, whose text is head, inbounds and tail.
type Roster struct {
	head     []byte
	inbounds list[*inbound]
	tail     []byte
	repeated string // This key stands twice in the outermost object.
}

// An inbound is one server's part of the roster. Its text is head, clients and tail.
type inbound struct {
	server   string // This is its tag in lower case.
	head     []byte
	clients  list[client]
	tail     []byte
	bare     []byte // If it has no list of clients, this is its text for as long as it needs none.
	repeated string // This key stands twice in it.
}

// A client is one item of an inbound's "clients".
type client struct {
	text     []byte
	uuid     cred.UUID // It is zero if "id" is no UUID.
	name     string
	expires  time.Time // The zero time means never.
	err      error     // This says why it admits nobody.
	repeated string    // This key stands twice in it.
}

// New returns a roster with no inbound.
func New() *Roster {
	return &Roster{
		head:     []byte("{\n  \"inbounds\": ["),
		inbounds: list[*inbound]{tail: []byte("\n" + inboundsIndent)},
		tail:     []byte("]\n}\n"),
	}
}

func newInbound(server string) *inbound {
	return &inbound{
		server:  server,
		head:    fmt.Appendf(nil, "{\n      \"tag\": %s,\n      \"settings\": {\n        \"clients\": [", quote(server)),
		clients: list[client]{tail: []byte("\n" + clientsIndent)},
		tail:    []byte("]\n      }\n    }"),
	}
}

// newClient returns a client as tw writes it: on one line, which is easy to delete by hand. A zero expires is left out.
func newClient(id cred.UUID, name string, expires time.Time) client {
	text := fmt.Appendf(nil, `{"id": "%s", "email": %s`, id, quote(name))
	if !expires.IsZero() {
		text = fmt.Appendf(text, `, "expires": "%s"`, expires.Format(time.RFC3339Nano))
	}
	return client{text: append(text, '}'), uuid: id, name: name, expires: expires}
}

func quote(text string) []byte {
	quoted, _ := json.Marshal(text) // Any string can be marshalled.
	return quoted
}

// Marshal returns the file's text.
func (r *Roster) Marshal() []byte {
	const usualLineLength = 100
	text := make([]byte, 0, r.countClients()*usualLineLength)
	text = append(text, r.head...)
	text = r.inbounds.appendTo(text, (*inbound).appendTo)
	return append(text, r.tail...)
}

func (in *inbound) appendTo(text []byte) []byte {
	if in.bare != nil && len(in.clients.items) == 0 {
		return append(text, in.bare...)
	}
	text = append(text, in.head...)
	text = in.clients.appendTo(text, client.appendTo)
	return append(text, in.tail...)
}

func (c client) appendTo(text []byte) []byte { return append(text, c.text...) }

func (r *Roster) countClients() int {
	count := 0
	for _, in := range r.inbounds.items {
		count += len(in.value.clients.items)
	}
	return count
}

// Entries returns the clients of the servers for which isServer is true, in the file's order. Each problem names a line
// that has no effect.
func (r *Roster) Entries(isServer func(name string) bool) (entries []Entry, problems []error) {
	entries = make([]Entry, 0, r.countClients())
	line := 1 + countLines(r.head)
	checkRepeated := func(key string) {
		if key != "" {
			problems = append(problems, fmt.Errorf("line %d: %q stands twice, and only the last counts", line, key))
		}
	}
	checkRepeated(r.repeated)
	for _, it := range r.inbounds.items {
		in := it.value
		line += countLines(it.lead)
		checkRepeated(in.repeated)
		known := isServer(in.server)
		if !known && len(in.clients.items) > 0 {
			tag := display.Clip(in.server, maxQuotedTag)
			problems = append(problems, fmt.Errorf("line %d: the tag %q is the name of no server of this relay", line, tag))
		}
		line += countLines(in.head)
		for _, it := range in.clients.items {
			c := it.value
			line += countLines(it.lead)
			switch {
			case !known:
			case c.err != nil:
				problems = append(problems, fmt.Errorf("line %d: %w", line, c.err))
			default:
				checkRepeated(c.repeated)
				entries = append(entries, Entry{Server: in.server, UUID: c.uuid, Name: c.name, Line: line})
			}
			line += countLines(c.text)
		}
		if in.bare == nil || len(in.clients.items) > 0 {
			line += countLines(in.clients.tail)
		}
		line += countLines(in.tail)
	}
	return entries, problems
}

// HasInbound reports whether a server has an inbound.
func (r *Roster) HasInbound(server string) bool {
	return slices.ContainsFunc(r.inbounds.items, func(in item[*inbound]) bool { return in.value.server == server })
}

// HasStrayClients reports whether there are clients under a tag for which isServer is false.
func (r *Roster) HasStrayClients(isServer func(name string) bool) bool {
	return slices.ContainsFunc(r.inbounds.items, func(in item[*inbound]) bool {
		return len(in.value.clients.items) > 0 && !isServer(in.value.server)
	})
}

// Clone returns a roster that can be changed without changing r.
func (r *Roster) Clone() *Roster {
	clone := *r
	clone.inbounds.items = slices.Clone(r.inbounds.items)
	for i, it := range clone.inbounds.items {
		in := *it.value
		in.clients.items = slices.Clone(in.clients.items)
		clone.inbounds.items[i].value = &in
	}
	return &clone
}

// Apply changes a server's inbound, making it if need be, and reports whether the roster is now different.
// It adds no UUID that some inbound already has.
func (r *Roster) Apply(server string, change relaylink.Change) bool {
	dropped := r.drop(server, change.Drop)
	in, created := r.inboundFor(server)
	added := r.add(in, change.Add)
	limited := in.setExpiries(change.Expiries)
	return dropped || created || added || limited
}

// drop removes UUIDs from every inbound of a server, and reports whether it found any.
func (r *Roster) drop(server string, ids []cred.UUID) bool {
	unwanted := make(map[cred.UUID]bool)
	for _, id := range ids {
		unwanted[cred.CanonicalUUID(id)] = true
	}
	delete(unwanted, cred.UUID{})
	isUnwanted := func(c client) bool { return unwanted[cred.CanonicalUUID(c.uuid)] }
	changed := false
	for _, in := range r.inbounds.items {
		if in.value.server == server && in.value.clients.remove(isUnwanted) {
			changed = true
		}
	}
	return changed
}

// inboundFor returns a server's inbound, which it makes if there is none. Of several, it returns the last.
func (r *Roster) inboundFor(server string) (in *inbound, created bool) {
	for _, it := range slices.Backward(r.inbounds.items) {
		if it.value.server == server {
			return it.value, false
		}
	}
	in = newInbound(server)
	r.inbounds.add(in, inboundsIndent)
	return in, true
}

// add appends to an inbound the entries whose UUID is nowhere in the roster, and reports whether there were any.
func (r *Roster) add(to *inbound, entries []relaylink.Entry) bool {
	missing := make(map[cred.UUID]bool, len(entries))
	for _, entry := range entries {
		missing[cred.CanonicalUUID(entry.UUID)] = true
	}
	delete(missing, cred.UUID{})
	for _, in := range r.inbounds.items {
		for _, c := range in.value.clients.items {
			delete(missing, cred.CanonicalUUID(c.value.uuid))
		}
	}
	changed := false
	for _, entry := range entries {
		id := cred.CanonicalUUID(entry.UUID)
		if !missing[id] {
			continue
		}
		delete(missing, id)
		to.clients.add(newClient(entry.UUID, entry.Name, time.Time{}), clientsIndent)
		changed = true
	}
	return changed
}

// setExpiries gives clients their expiries, and reports whether it found any of those clients.
func (in *inbound) setExpiries(expiries []relaylink.Expiry) bool {
	lifetimes := make(map[cred.UUID]time.Duration, len(expiries))
	for _, expiry := range expiries {
		lifetimes[expiry.UUID] = min(expiry.After, maxLifetime)
	}
	changed := false
	for i := range in.clients.items {
		c := &in.clients.items[i].value
		lifetime, ok := lifetimes[c.uuid]
		if !ok || c.err != nil {
			continue
		}
		*c = newClient(c.uuid, c.name, time.Now().Add(lifetime).UTC().Truncate(time.Millisecond))
		changed = true
	}
	return changed
}

// NextExpiry returns the earliest time at which an entry expires, or the zero time.
func (r *Roster) NextExpiry() time.Time {
	var next time.Time
	for _, in := range r.inbounds.items {
		for _, c := range in.value.clients.items {
			expires := c.value.expires
			if !expires.IsZero() && (next.IsZero() || expires.Before(next)) {
				next = expires
			}
		}
	}
	return next
}

// Expire removes the entries that have expired, and reports whether there were any.
func (r *Roster) Expire(now time.Time) bool {
	expired := func(c client) bool { return !c.expires.IsZero() && !now.Before(c.expires) }
	changed := false
	for _, in := range r.inbounds.items {
		if in.value.clients.remove(expired) {
			changed = true
		}
	}
	return changed
}

// Remove takes a server's inbounds away, and reports whether there were any.
func (r *Roster) Remove(server string) bool {
	return r.inbounds.remove(func(in *inbound) bool { return in.server == server })
}
