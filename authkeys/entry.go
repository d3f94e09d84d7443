package authkeys

import (
	"encoding/base64"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/charset"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

const blanks = " \t"

// An Entry is one line: options, a key and a comment.
type Entry struct {
	Line    int           // counted from 1
	Text    string        // without the blanks around it
	Key     ssh.PublicKey // nil where the line has none that parses
	Comment string
	Permits []Permit  // empty where the line forbids forwarding
	Expires time.Time // zero: never
	Err     error     // if not nil, why the line admits nobody

	Authority bool   // Key certifies keys, and does not log in itself
	Principal string // in what Match returns for a certificate: the one that has let it in
	Touchless bool   // a security key need not have been touched

	id         string // the key in wire format, once it is in a File
	options    []option
	from       *addressList // nil: anywhere
	principals []string     // nil: not given
	command    *string
}

// A Permit is the value of one permitopen option.
type Permit struct {
	Host string // "*": any
	Port int    // 0: any
}

// String returns the permit as permitopen takes it.
func (p Permit) String() string {
	if p.Port == 0 {
		return net.JoinHostPort(p.Host, "*")
	}
	return net.JoinHostPort(p.Host, strconv.Itoa(p.Port))
}

// Allows reports whether the entry may forward to host and port. Names are compared, not resolved.
func (e *Entry) Allows(host string, port int) bool {
	host = target.CanonicalHost(host)
	return e.Err == nil && port > 0 && port < 1<<16 && slices.ContainsFunc(e.Permits, func(p Permit) bool {
		return (p.Host == "*" || p.Host == host) && (p.Port == 0 || p.Port == port)
	})
}

func (e *Entry) admits(from netip.Addr, now time.Time) error {
	switch {
	case e.Err != nil:
		return fmt.Errorf("line %d: %w", e.Line, e.Err)
	case !e.Expires.IsZero() && !now.Before(e.Expires):
		return ErrExpired
	case e.from != nil && !e.from.matches(from):
		return ErrAddress
	}
	return nil
}

// NewEntry returns an entry for key that grants nothing yet. comment must be one line.
func NewEntry(key ssh.PublicKey, comment string) *Entry {
	return parseEntry(format(nil, key, comment))
}

// WithKey returns e with another key. Like the other With methods, it needs an entry that has a Key.
func (e *Entry) WithKey(key ssh.PublicKey) *Entry {
	return parseEntry(format(e.options, key, e.Comment))
}

// Principals returns those that an authority's line lists, or nil. The caller must not change them.
func (e *Entry) Principals() []string { return e.principals }

// AsAuthority returns e as a cert-authority line, for these principals, or if there are none, for any.
func (e *Entry) AsAuthority(principals []string) *Entry {
	if !e.Authority {
		e = parseEntry(format(append([]option{optionAuthority}, e.options...), e.Key, e.Comment))
	}
	if len(principals) == 0 {
		return e.with(optionPrincipals)
	}
	return e.with(optionPrincipals, strings.Join(principals, ","))
}

// WithPermits returns e with these permitopen options in place of its own.
func (e *Entry) WithPermits(permits []Permit) *Entry {
	values := make([]string, len(permits))
	for i, p := range permits {
		values[i] = p.String()
	}
	return e.with(optionPermitOpen, values...)
}

// WithExpiry returns e with an expiry-time in UTC, or with none if t is zero.
func (e *Entry) WithExpiry(t time.Time) *Entry {
	if t.IsZero() {
		return e.with(optionExpiry)
	}
	return e.with(optionExpiry, t.UTC().Format("20060102150405Z"))
}

func (e *Entry) with(name string, values ...string) *Entry {
	options := slices.DeleteFunc(slices.Clone(e.options), func(o option) bool { return o.name() == name })
	for _, v := range values {
		options = append(options, option(name+`="`+v+`"`))
	}
	return parseEntry(format(options, e.Key, e.Comment))
}

func format(options []option, key ssh.PublicKey, comment string) string {
	var b strings.Builder
	for i, o := range options {
		if i > 0 {
			b.WriteByte(',')
		}
		b.WriteString(string(o))
	}
	b.WriteString(" " + key.Type() + " " + base64.StdEncoding.EncodeToString(key.Marshal()) + " " + comment)
	return strings.TrimSpace(b.String())
}

func parseEntry(line string) *Entry {
	e := &Entry{Text: line}
	if e.Key, e.Comment = parseKey(line); e.Key == nil {
		var rest string
		e.options, rest = splitOptions(line)
		if e.Key, e.Comment = parseKey(rest); e.Key == nil {
			e.Err = hint.New("it has no whole key where one should be",
				"write the options with commas and no blanks between them, then a blank, then the whole key, all on one line")
			e.findKey()
			return e
		}
	}
	if e.Err = e.applyOptions(); e.Err == nil && !sshkey.IsEd25519(e.Key) {
		e.Err = hint.New("the key is "+e.Key.Type()+", and only Ed25519 keys log in", "put in a key from: ssh-keygen -t ed25519")
	}
	return e
}

// findKey looks for a key anywhere in a damaged line, so that revoking that key removes the line too.
func (e *Entry) findKey() {
	if at := strings.LastIndex(e.Text, ssh.KeyAlgoED25519); at > 0 {
		if e.Key, e.Comment = parseKey(e.Text[at:]); e.Key != nil {
			e.options = []option{option(strings.TrimRight(e.Text[:at], blanks))}
		}
	}
}

// parseKey reads "TYPE BASE64 [COMMENT]", and returns a nil key for anything else.
func parseKey(text string) (ssh.PublicKey, string) {
	kind, text := cutWord(text)
	blob, comment := cutWord(text)
	raw, err := base64.StdEncoding.Strict().DecodeString(blob)
	if err != nil {
		return nil, ""
	}
	key, err := ssh.ParsePublicKey(raw)
	if err != nil || key.Type() != kind {
		return nil, ""
	}
	return key, string(charset.Decode([]byte(comment)))
}

func cutWord(text string) (word, rest string) {
	end := strings.IndexAny(text, blanks)
	if end < 0 {
		return text, ""
	}
	return text[:end], strings.TrimLeft(text[end:], blanks)
}
