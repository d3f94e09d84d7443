// Package authkeys reads and edits OpenSSH's authorized_keys format.
//
// [Parse] gives a [File]. [File.Match] finds the [Entry] under which a key logs in, and [Entry.Allows] says where
// that entry may forward. [File.Edit] changes entries and keeps every other line as it was.
//
// It answers as sshd does, except that only Ed25519 keys log in, a line without permitopen forwards nowhere,
// localhost and 127.0.0.1 are one host, and an option that it cannot enforce denies its line.
package authkeys

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/text/charset"
)

// These errors say why [File.Match] finds no entry. For a damaged line, Match wraps that line's [Entry.Err] instead.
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
	byKey   map[string][]*Entry // The key is Entry.wireKey.
}

const (
	// maxPreallocated limits how many entries are allocated in advance, since a huge file may be all blank lines.
	maxPreallocated = 1 << 16

	// maxKeyless is how many lines without a key become entries, since a huge file may be all junk.
	maxKeyless = 1000

	// lookAhead is how many consecutive lines may have been removed before Reparse stops recognising later ones.
	lookAhead = 16

	// editHeadroom is how many bytes Edit allocates in advance for lines that grow or are added.
	editHeadroom = 1 << 10
)

// Parse reads text in UTF-8 or UTF-16. It cannot fail: a damaged line is an entry with an Err.
func Parse(text []byte) *File {
	return new(File).Reparse(text)
}

// Reparse is like [Parse], but quicker for a text that shares most of its lines with f. It does not change f.
func (f *File) Reparse(text []byte) *File {
	whole := string(charset.Normalize(text))
	capacity := min(strings.Count(whole, "\n")+1, maxPreallocated)
	parsed := &File{
		text:    whole,
		entries: make([]*Entry, 0, capacity),
		byKey:   make(map[string][]*Entry, capacity),
	}
	cache := entryCache{remaining: f.entries}
	number := 0
	keyless := 0
	lastKeyless := 0 // This is an index of parsed.entries.
	for line := range strings.Lines(whole) {
		number++
		line = strings.TrimLeft(line, blanks)
		line = strings.TrimRight(line, blanks+"\r\n")
		if line == "" || line[0] == '#' {
			continue
		}
		if keyless >= maxKeyless && !strings.Contains(line, blobPrefix) {
			keyless++
			continue
		}
		entry := cache.parse(line, number)
		if entry.Key == nil {
			keyless++
			if keyless > maxKeyless {
				continue
			}
			lastKeyless = len(parsed.entries)
		} else {
			parsed.byKey[entry.wireKey] = append(parsed.byKey[entry.wireKey], entry)
		}
		parsed.entries = append(parsed.entries, entry)
	}
	if keyless > maxKeyless {
		last := *parsed.entries[lastKeyless]
		last.Err = fmt.Errorf("%w, nor have %d later lines", errNoKey, keyless-maxKeyless)
		parsed.entries[lastKeyless] = &last
	}
	return parsed
}

// An entryCache reuses the entries of an earlier version of a file, whose lines are expected in the same order.
type entryCache struct {
	remaining []*Entry // These entries follow the last one that was reused.
}

// parse returns the entry for a line of the new version.
func (c *entryCache) parse(line string, number int) *Entry {
	old := c.take(line)
	if old == nil || old.Key == nil { // The Err of an entry without a key may count other lines.
		// The line is copied, so that a reused entry does not keep the text of a whole old file alive.
		entry := parseEntry(strings.Clone(line))
		entry.Line = number
		return entry
	}
	if old.Line == number {
		return old
	}
	moved := *old
	moved.Line = number
	return &moved
}

// take returns the earlier entry with this text, or nil if none is within lookAhead.
func (c *entryCache) take(line string) *Entry {
	for i := range min(len(c.remaining), lookAhead) {
		entry := c.remaining[i]
		if entry.Text == line {
			c.remaining = c.remaining[i+1:]
			return entry
		}
	}
	return nil
}

// Entries returns each line that is neither blank nor a comment. Of the lines that have no key, it has only the first
// thousand, and the Err of the last of those counts the rest. The caller must not change them.
func (f *File) Entries() []*Entry {
	return f.entries
}

// Lookup returns the entries that have key, damaged ones included. The caller must not change them.
func (f *File) Lookup(key ssh.PublicKey) []*Entry {
	return f.byKey[string(key.Marshal())]
}

// A Login describes one attempt to log in with a key.
type Login struct {
	// From is the client's address, which from options and certificates may restrict.
	From netip.Addr

	// Time is the time against which expiry is checked.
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
	cert, isCert := key.(*ssh.Certificate)
	if isCert {
		key = cert.SignatureKey
	}
	var firstErr error
	for _, entry := range f.Lookup(key) {
		// Only authorities match certificates, and only other lines match keys. A damaged line is reported for both.
		if entry.Err == nil && entry.Authority != isCert {
			continue
		}
		granted, err := entry.authorize(cert, login)
		if err == nil {
			return granted, nil
		}
		if firstErr == nil {
			firstErr = err
		}
	}
	if firstErr == nil {
		return nil, ErrNotListed
	}
	return nil, firstErr
}

// Edit returns the file's text in UTF-8, with each entry replaced by the line that change returns for it, and with
// added at the end. Returning the entry's Text keeps its line byte for byte; returning "" removes it.
// A nil change keeps them all.
func (f *File) Edit(change func(*Entry) string, added ...string) []byte {
	newline := f.newline()
	out := make([]byte, 0, len(f.text)+editHeadroom)
	remaining := f.entries
	number := 0
	for line := range strings.Lines(f.text) {
		number++
		isEntry := len(remaining) > 0 && remaining[0].Line == number
		if !isEntry || change == nil {
			out = append(out, line...)
			continue
		}
		entry := remaining[0]
		remaining = remaining[1:]
		text := change(entry)
		if text == entry.Text {
			out = append(out, line...)
		} else if text != "" {
			out = append(out, text+newline...)
		}
	}
	for _, line := range added {
		if len(out) > 0 && out[len(out)-1] != '\n' {
			out = append(out, newline...)
		}
		out = append(out, line+newline...)
	}
	return out
}

// newline returns the line ending that the file's first line has.
func (f *File) newline() string {
	first, _, found := strings.Cut(f.text, "\n")
	if found && strings.HasSuffix(first, "\r") {
		return "\r\n"
	}
	return "\n"
}
