// Package revocation is the list of what may not log in, whatever authorized_keys says: a certificate has no line
// there to take away. The list is a text file, in which each line is one of
//
//	principal NAME
//	suspended NAME            a principal, until that user is resumed
//	key SHA256:FINGERPRINT    a user's key, certified or not, or an authority's
//	certificate HASH          one certificate
//	subject HASH              a person who signs on
//
// This package needs no database, settings or lock; whoever changes the file must keep other writers out.
package revocation

import (
	"bytes"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/charset"
)

// FileName is the list's name in the state folder.
const FileName = "revoked"

const maxSize = 64 << 20

// An Entry is one line of the list, in its normal form.
type Entry string

func newEntry(kind, what string) Entry {
	kind = strings.ToLower(kind)
	if kind == "principal" || kind == "suspended" {
		what = strings.ToLower(what)
	}
	return Entry(kind + " " + what)
}

// parseEntry returns "" for a line that has no entry.
func parseEntry(line string) Entry {
	words := strings.Fields(line)
	if len(words) < 2 {
		return ""
	}
	return newEntry(words[0], words[1])
}

// Principal returns the entry that revokes every certificate for a name.
func Principal(name string) Entry { return newEntry("principal", name) }

// Suspension returns the entry that blocks every certificate for a name, until it is removed again.
func Suspension(name string) Entry { return newEntry("suspended", name) }

// Subject returns the entry that revokes a person who signs on.
func Subject(subject string) Entry { return newEntry("subject", subject) }

// Key returns the entry that revokes the key with that fingerprint.
func Key(fingerprint string) Entry { return newEntry("key", fingerprint) }

// Certificate returns the entry that revokes one certificate.
func Certificate(cert *ssh.Certificate) Entry {
	return newEntry("certificate", cred.HashSecret(string(cert.Marshal())))
}

// A List is the file as it was at one time. It must not be changed.
type List map[Entry]bool

func parse(_ List, raw []byte) List {
	list := make(List)
	for line := range strings.Lines(string(charset.Decode(raw))) {
		if entry := parseEntry(line); entry != "" {
			list[entry] = true
		}
	}
	return list
}

// Revokes reports whether key is revoked: itself, or if it is a certificate, by any part of it.
func (l List) Revokes(key ssh.PublicKey) bool {
	if len(l) == 0 {
		return false
	}
	cert, ok := key.(*ssh.Certificate)
	if !ok {
		return l[Key(ssh.FingerprintSHA256(key))]
	}
	for _, name := range cert.ValidPrincipals {
		if l[Principal(name)] || l[Suspension(name)] {
			return true
		}
	}
	return l[Certificate(cert)] || l.Revokes(cert.Key) || l.Revokes(cert.SignatureKey)
}

// A File is the list on disk. Goroutines may share it.
type File struct {
	cache safefile.Cache[List]
}

// In returns the list of a state folder. The file need not exist.
func In(dir string) *File {
	return &File{cache: safefile.Cache[List]{Path: filepath.Join(dir, FileName), Limit: maxSize, Parse: parse}}
}

// Path returns where the file is.
func (f *File) Path() string { return f.cache.Path }

// Read reads the file afresh.
func (f *File) Read() (List, error) { return f.cache.Read() }

// Add adds the entries that the file lacks, and reports whether there were any.
func (f *File) Add(entries ...Entry) (bool, error) {
	list, err := f.Read()
	if err != nil {
		return false, err
	}
	missing := slices.DeleteFunc(slices.Clone(entries), func(entry Entry) bool { return list[entry] })
	if len(missing) == 0 {
		return false, nil
	}
	err = f.rewrite(nil, missing)
	return err == nil, err
}

// Remove removes the entries that the file has, and reports whether there were any.
func (f *File) Remove(entries ...Entry) (bool, error) {
	list, err := f.Read()
	if err != nil {
		return false, err
	}
	present := make(List)
	for _, entry := range entries {
		if list[entry] {
			present[entry] = true
		}
	}
	if len(present) == 0 {
		return false, nil
	}
	err = f.rewrite(present, nil)
	return err == nil, err
}

// rewrite keeps every line that it does not remove, whether or not that is an entry.
func (f *File) rewrite(remove List, add []Entry) error {
	old, err := safefile.Read(f.Path(), maxSize)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	var text bytes.Buffer
	for line := range strings.Lines(string(old)) {
		if !remove[parseEntry(line)] {
			text.WriteString(strings.TrimSuffix(line, "\n") + "\n")
		}
	}
	for _, entry := range add {
		text.WriteString(string(entry) + "\n")
	}
	return safefile.WithReserve(filepath.Dir(f.Path()), func() error { return safefile.Replace(f.Path(), text.Bytes()) })
}
