package roster

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/tw-tunnel/tw/internal/cred"
)

var (
	errNoInbounds = errors.New(`it has no list called "inbounds"`)
	errNoClients  = errors.New(`an inbound with users needs a "tag", and "settings" with a list called "clients"`)
)

// Parse reads the file's text. An error gives the line and column.
func Parse(text []byte) (*Roster, error) {
	s, err := newSource(text)
	if err != nil {
		return nil, err
	}
	values, repeated := s.members(s.valueAt(0), "inbounds")
	array := values[0]
	if !s.isArray(array) {
		return nil, s.errorAt(array.start, errNoInbounds)
	}
	inbounds, err := parseList(s, array, s.parseInbound)
	if err != nil {
		return nil, err
	}
	return &Roster{head: s.text[:array.start+1], inbounds: inbounds, tail: s.text[array.end-1:], repeated: repeated}, nil
}

func (s source) parseInbound(at span) (*inbound, error) {
	values, repeated := s.members(at, "tag", "settings")
	tag, ok := s.stringAt(values[0])
	if !ok || !s.isObject(at) {
		return nil, s.errorAt(at.start, errNoClients)
	}
	settings := values[1]
	values, repeatedInSettings := s.members(settings, "clients")
	array := values[0]
	in := &inbound{server: strings.ToLower(strings.TrimSpace(tag)), repeated: cmp.Or(repeated, repeatedInSettings)}
	if !s.isArray(array) {
		return in, s.parseWithoutClients(in, at, settings, array)
	}

	in.head = s.text[at.start : array.start+1]
	in.tail = s.text[array.end-1 : at.end]
	var err error
	in.clients, err = parseList(s, array, func(at span) (client, error) { return s.parseClient(at), nil })
	if in.server == "" && len(in.clients.items) > 0 {
		return nil, s.errorAt(at.start, errNoClients)
	}
	return in, err
}

// parseWithoutClients finishes an inbound that has no list of clients, such as that of Xray's API. A list that is only
// misspelt or misplaced is an error, since to read it as empty would suspend every user.
func (s source) parseWithoutClients(in *inbound, at, settings, clients span) error {
	text := bytes.ToLower(s.strict[at.start:at.end])
	misspelt := bytes.Contains(text, []byte(`"id"`)) || bytes.Contains(text, []byte(`"client"`))
	if misspelt || !s.isAbsent(clients) || (!s.isAbsent(settings) && !s.isObject(settings)) {
		return s.errorAt(at.start, errNoClients)
	}

	in.bare = s.text[at.start:at.end]

	// The first client that is added brings its list along, in place of a null or as an object's first member.
	insert := func(place span, opening, closing string) {
		in.head = slices.Concat(s.text[at.start:place.start], []byte(opening))
		in.tail = slices.Concat([]byte(closing), s.text[place.end:at.end])
	}
	insertMember := func(object span, opening, closing string) {
		if s.skipBlanks(object.start+1) < object.end-1 {
			closing += ","
		}
		insert(span{start: object.start + 1, end: object.start + 1}, opening, closing)
	}
	switch {
	case clients != span{}:
		insert(clients, "[", "]")
	case s.isObject(settings):
		insertMember(settings, `"clients": [`, "]")
	case settings != span{}:
		insert(settings, `{"clients": [`, "]}")
	default:
		insertMember(at, `"settings": {"clients": [`, "]}")
	}
	return nil
}

func (s source) parseClient(at span) client {
	c := client{text: s.text[at.start:at.end]}
	values, repeated := s.members(at, "id", "email", "expires")
	c.repeated = repeated
	id, _ := s.stringAt(values[0])
	c.uuid, c.err = cred.ParseUUID(id)
	if c.err != nil {
		return c
	}
	name, ok := s.stringAt(values[1])
	if !ok {
		c.err = errors.New(`its "email" is not text`)
		return c
	}
	c.name = name
	if s.isAbsent(values[2]) {
		return c
	}
	expires, _ := s.stringAt(values[2])
	if err := c.expires.UnmarshalText([]byte(expires)); err != nil {
		c.err = errors.New(`its "expires" is not a time like 2030-01-31T12:00:00Z`)
	}
	return c
}
