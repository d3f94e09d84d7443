// Package authkeys reads and edits OpenSSH's authorized_keys format.
//
// [Parse] gives a [File]. [File.Match] finds the [Entry] under which a key logs in, and [Entry.Allows] says where
// that entry may forward. [File.Edit] changes entries and keeps every other line as it was.
//
// It answers as sshd does, except that only Ed25519 keys log in, a line without permitopen forwards nowhere,
// localhost and 127.0.0.1 are one host, and an option that it cannot enforce denies its line.
package authkeys

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/text/charset"
)

// Why [File.Match] finds no entry. For a damaged line it returns that line's [Entry.Err].
var (
	ErrNotListed = errors.New("the key is not listed")
	ErrExpired   = errors.New("the key has expired")
	ErrPrincipal = errors.New("the certificate has no principal that fits")
	ErrAddress   = errors.New("the key is not allowed from this address")
)

// A File is the parsed text of an authorized_keys file. It never changes, so goroutines may share it.
type File struct {
	text    string
	entries []*Entry
	byKey   map[string][]*Entry
}

const (
	// maxGuess bounds the room that is made ahead for entries, since lines may be blank.
	maxGuess = 1 << 16
	// lookAhead is how many lines in a row may be gone before Reparse stops finding the others again.
	lookAhead = 16
)

// Parse reads text in UTF-8 or UTF-16. It cannot fail: a damaged line is an entry with an Err.
func Parse(text []byte) *File { return new(File).Reparse(text) }

// Reparse is like [Parse], but quicker for a text that shares most of its lines with f. It does not change f.
func (f *File) Reparse(text []byte) *File {
	known := f.entries // those after the last that was found again
	whole := string(charset.Narrow(text))
	count := strings.Count(whole, "\n") + 1
	f = &File{text: whole, entries: make([]*Entry, 0, min(count, maxGuess)), byKey: make(map[string][]*Entry, min(count, maxGuess))}
	number := 0
	for line := range strings.Lines(whole) {
		number++
		line = strings.TrimRight(strings.TrimLeft(line, blanks), blanks+"\r\n")
		if line == "" || line[0] == '#' {
			continue
		}
		var e *Entry
		if i := slices.IndexFunc(known[:min(len(known), lookAhead)], func(old *Entry) bool { return old.Text == line }); i >= 0 {
			e, known = known[i], known[i+1:]
		}
		switch {
		case e == nil:
			e = parseEntry(strings.Clone(line)) // a copy, so that it keeps no old text alive
			if e.Line = number; e.Key != nil {
				e.id = string(e.Key.Marshal())
			}
		case e.Line != number:
			e = new(*e)
			e.Line = number
		}
		f.entries = append(f.entries, e)
		if e.Key != nil {
			f.byKey[e.id] = append(f.byKey[e.id], e)
		}
	}
	return f
}

// Entries returns each line that is neither blank nor a comment. The caller must not change them.
func (f *File) Entries() []*Entry { return f.entries }

// Lookup returns the entries that have key, damaged ones included. The caller must not change them.
func (f *File) Lookup(key ssh.PublicKey) []*Entry { return f.byKey[string(key.Marshal())] }

// A Login is the circumstances in which a key is offered.
type Login struct {
	From netip.Addr
	Time time.Time

	// User is the principal that a certificate needs, unless its authority's line lists principals.
	User string

	// Known says that User is established by other means. A certificate then needs that principal in any case.
	Known bool
}

// Match returns the first entry that lets key log in. For a certificate, that is a copy of its authority's entry,
// narrowed by what the certificate says. If there is none, the error says what is wrong with the first line that
// has the key.
func (f *File) Match(key ssh.PublicKey, login Login) (*Entry, error) {
	cert, certified := key.(*ssh.Certificate)
	if certified {
		key = cert.SignatureKey
	}
	var first error
	for _, e := range f.Lookup(key) {
		if e.Authority != certified && e.Err == nil {
			continue
		}
		err := e.admits(login.From, login.Time)
		if err == nil && certified {
			e, err = e.certify(cert, login)
		}
		if err == nil {
			return e, nil
		}
		first = cmp.Or(first, err)
	}
	return nil, cmp.Or(first, ErrNotListed)
}

// Edit returns the file's text in UTF-8, with each entry replaced by the line that change returns for it, and with
// added at the end. Returning the entry's Text keeps its line byte for byte; returning "" removes it.
// A nil change keeps them all.
func (f *File) Edit(change func(*Entry) string, added ...string) []byte {
	newline := "\n"
	if first, _, ended := strings.Cut(f.text, "\n"); ended && strings.HasSuffix(first, "\r") {
		newline = "\r\n"
	}
	out := make([]byte, 0, len(f.text)+1<<10)
	entries, number := f.entries, 0
	for line := range strings.Lines(f.text) {
		if number++; change != nil && len(entries) > 0 && entries[0].Line == number {
			switch text := change(entries[0]); text {
			case entries[0].Text:
			case "":
				line = ""
			default:
				line = text + newline
			}
			entries = entries[1:]
		}
		out = append(out, line...)
	}
	for _, line := range added {
		if len(out) > 0 && out[len(out)-1] != '\n' {
			out = append(out, newline...)
		}
		out = append(out, line+newline...)
	}
	return out
}
