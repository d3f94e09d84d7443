package roster

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// The file is decoded twice: into these types for the fields that tw uses, and into objects that keep every text.
type (
	typedFile struct {
		Inbounds []typedInbound `json:"inbounds"`
	}
	typedInbound struct {
		Tag      string `json:"tag"`
		Settings struct {
			Clients []typedClient `json:"clients"`
		} `json:"settings"`
	}
	typedClient struct {
		ID      string    `json:"id"`
		Email   string    `json:"email"`
		Expires time.Time `json:"expires"`
	}
)

var errNoInbounds = errors.New(`it has no list called "inbounds"`)

// Parse reads the file's text. An error in its JSON gives the line and column.
func Parse(text []byte) (*Roster, error) {
	var typed typedFile
	if err := json.Unmarshal(text, &typed); err != nil {
		return nil, withPosition(text, err)
	}
	r := new(Roster)
	if err := json.Unmarshal(text, &r.fields); err != nil {
		return nil, errNoInbounds
	}
	inbounds, ok := take[[]object](r.fields, "inbounds")
	if !ok || inbounds == nil || len(inbounds) != len(typed.Inbounds) {
		return nil, errNoInbounds
	}
	for i, fields := range inbounds {
		in, ok := parseInbound(typed.Inbounds[i], fields)
		if !ok {
			return nil, fmt.Errorf(`inbound %d needs a "tag", and "settings" with a list called "clients"`, i+1)
		}
		r.inbounds = append(r.inbounds, in)
	}
	return r, nil
}

// parseInbound joins the two decodings of an inbound. It reports false if the tag or the clients are missing.
func parseInbound(typed typedInbound, fields object) (*inbound, bool) {
	if typed.Tag == "" {
		return nil, false
	}
	settings, ok := take[object](fields, "settings")
	if !ok {
		return nil, false
	}
	texts, ok := take[[]json.RawMessage](settings, "clients")
	if !ok || texts == nil || len(texts) != len(typed.Settings.Clients) {
		return nil, false
	}
	in := &inbound{tag: typed.Tag, fields: fields, settings: settings}
	for i, c := range typed.Settings.Clients {
		id, err := cred.ParseUUID(c.ID)
		in.clients = append(in.clients, client{
			text:    texts[i],
			entry:   relaylink.Entry{UUID: id, Name: c.Email},
			expires: c.Expires,
			err:     err,
		})
	}
	return in, true
}

// take removes key from o and decodes its value. It reports false if the key is missing or its value is no T.
func take[T any](o object, key string) (T, bool) {
	var value T
	text, ok := o[key]
	if !ok {
		return value, false
	}
	delete(o, key)
	err := json.Unmarshal(text, &value)
	return value, err == nil
}

// withPosition adds the line and column to an error of the JSON decoder.
func withPosition(text []byte, err error) error {
	var offset int64
	if bad, ok := errors.AsType[*json.SyntaxError](err); ok {
		offset = bad.Offset
	}
	if bad, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		offset = bad.Offset
		err = fmt.Errorf("%q cannot be of type %s", bad.Field, bad.Value)
	}
	before := text[:min(int(offset), len(text))]
	line := 1 + bytes.Count(before, []byte("\n"))
	lineStart := bytes.LastIndexByte(before, '\n') + 1
	return fmt.Errorf("line %d, column %d: %w", line, len(before)-lineStart, err)
}
