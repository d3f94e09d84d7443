// Package roster reads and edits a relay's config.json: an Xray configuration with an inbound for each server,
// whose clients are that server's users. Fields that tw does not use are kept.
package roster

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// An Entry admits one UUID to one server.
type Entry struct {
	Server string
	relaylink.Entry
}

type object = map[string]json.RawMessage

// A Roster is the parsed file. The zero value is an empty one.
type Roster struct {
	rest     object
	inbounds []*inbound
}

type inbound struct {
	tag            string
	rest, settings object
	clients        []client
}

type client struct {
	raw     json.RawMessage
	entry   relaylink.Entry
	expires time.Time // zero: never
	err     error
}

// shape has the fields that tw uses.
type shape struct {
	Inbounds []struct {
		Tag      string `json:"tag"`
		Settings struct {
			Clients []clientShape `json:"clients"`
		} `json:"settings"`
	} `json:"inbounds"`
}

type clientShape struct {
	ID      string    `json:"id"`
	Email   string    `json:"email"`
	Expires time.Time `json:"expires"`
}

// Parse reads the file's text. An error gives the line and column.
func Parse(text []byte) (*Roster, error) {
	var typed shape
	if err := json.Unmarshal(text, &typed); err != nil {
		return nil, locate(text, err)
	}
	r := new(Roster)
	var raw []object
	if err := errors.Join(json.Unmarshal(text, &r.rest), take(r.rest, "inbounds", &raw)); err != nil || raw == nil || len(raw) != len(typed.Inbounds) {
		return nil, errors.New(`it has no list called "inbounds"`)
	}
	for i, found := range typed.Inbounds {
		in := &inbound{tag: found.Tag, rest: raw[i]}
		var clients []json.RawMessage
		err := take(in.rest, "settings", &in.settings)
		if err = errors.Join(err, take(in.settings, "clients", &clients)); err != nil || found.Tag == "" || clients == nil || len(clients) != len(found.Settings.Clients) {
			return nil, fmt.Errorf(`inbound %d needs a "tag", and "settings" with a list called "clients"`, i+1)
		}
		for j, c := range found.Settings.Clients {
			id, err := cred.ParseUUID(c.ID)
			in.clients = append(in.clients, client{clients[j], relaylink.Entry{UUID: id, Name: c.Email}, c.Expires, err})
		}
		r.inbounds = append(r.inbounds, in)
	}
	return r, nil
}

// take moves the value of key out of o. Without one, into stays as it is.
func take[T any](o object, key string, into *T) error {
	raw, ok := o[key]
	if !ok {
		return nil
	}
	delete(o, key)
	return json.Unmarshal(raw, into)
}

func locate(text []byte, err error) error {
	var offset int64
	if bad, ok := errors.AsType[*json.SyntaxError](err); ok {
		offset = bad.Offset
	} else if bad, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		offset, err = bad.Offset, fmt.Errorf("%q cannot be of type %s", bad.Field, bad.Value)
	}
	before := text[:min(int(offset), len(text))]
	return fmt.Errorf("line %d, column %d: %w", 1+bytes.Count(before, []byte("\n")), len(before)-bytes.LastIndexByte(before, '\n')-1, err)
}

// Entries returns the clients in the file's order, and a problem for each that has no UUID.
func (r *Roster) Entries() (entries []Entry, problems []error) {
	for _, in := range r.inbounds {
		for i, c := range in.clients {
			if c.err != nil {
				problems = append(problems, fmt.Errorf("inbound %q, client %d: %w", in.tag, i+1, c.err))
			} else {
				entries = append(entries, Entry{in.tag, c.entry})
			}
		}
	}
	return entries, problems
}

// Clone returns a roster that can be changed without changing r.
func (r *Roster) Clone() *Roster {
	clone := &Roster{rest: r.rest}
	for _, in := range r.inbounds {
		clone.inbounds = append(clone.inbounds, &inbound{in.tag, in.rest, in.settings, slices.Clone(in.clients)})
	}
	return clone
}

// Apply changes a server's inbound, making it if need be, and reports whether the roster is now different.
// It adds no UUID that some inbound already has.
func (r *Roster) Apply(server string, change relaylink.Change) (changed bool) {
	dropped, taken := make(map[cred.UUID]bool), make(map[cred.UUID]bool)
	for _, id := range change.Drop {
		dropped[cred.Significant(id)] = true
	}
	var own *inbound
	for _, in := range r.inbounds {
		if in.tag == server {
			before := len(in.clients)
			in.clients = slices.DeleteFunc(in.clients, func(c client) bool { return c.err == nil && dropped[cred.Significant(c.entry.UUID)] })
			own, changed = in, changed || len(in.clients) != before
		}
		for _, c := range in.clients {
			taken[cred.Significant(c.entry.UUID)] = true
		}
	}
	if own == nil {
		own, changed = &inbound{tag: server, rest: object{"tag": quote(server)}}, true
		r.inbounds = append(r.inbounds, own)
	}
	for _, entry := range change.Add {
		if id := cred.Significant(entry.UUID); !taken[id] {
			raw := fmt.Appendf(nil, `{"id": "%s", "email": %s}`, entry.UUID, quote(entry.Name))
			own.clients, taken[id], changed = append(own.clients, client{raw: raw, entry: entry}), true, true
		}
	}
	for _, end := range change.Ends {
		if i := slices.IndexFunc(own.clients, func(c client) bool { return c.entry.UUID == end.UUID }); i >= 0 {
			c := &own.clients[i]
			c.expires, changed = time.Now().Add(min(end.After, 100*365*24*time.Hour)).UTC().Truncate(time.Millisecond), true
			c.raw = fmt.Appendf(nil, `{"id": "%s", "email": %s, "expires": "%s"}`, end.UUID, quote(c.entry.Name), c.expires.Format(time.RFC3339Nano))
		}
	}
	return changed
}

// NextEnd returns the earliest time at which an entry expires, or the zero time.
func (r *Roster) NextEnd() (next time.Time) {
	for _, in := range r.inbounds {
		for _, c := range in.clients {
			if !c.expires.IsZero() && (next.IsZero() || c.expires.Before(next)) {
				next = c.expires
			}
		}
	}
	return next
}

// Expire removes the entries whose time has come, and reports whether there were any.
func (r *Roster) Expire(now time.Time) (changed bool) {
	for _, in := range r.inbounds {
		before := len(in.clients)
		in.clients = slices.DeleteFunc(in.clients, func(c client) bool { return !c.expires.IsZero() && !now.Before(c.expires) })
		changed = changed || len(in.clients) != before
	}
	return changed
}

// Remove takes a server's inbound away, and reports whether there was one.
func (r *Roster) Remove(server string) bool {
	before := len(r.inbounds)
	r.inbounds = slices.DeleteFunc(r.inbounds, func(in *inbound) bool { return in.tag == server })
	return len(r.inbounds) != before
}
