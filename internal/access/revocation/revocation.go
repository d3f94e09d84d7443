// Package revocation is the list of what may not log in, whatever authorized_keys says: a certificate has no line
// there to take away. The list is a text file, in which each line is one of
//
//	user NAME                 every key and certificate that goes by a name
//	suspended NAME            the same, until that user is resumed
//	principal NAME            every certificate for a name
//	before NAME TIME          those of them that became valid before a time
//	key SHA256:FINGERPRINT    a user's key, certified or not, or an authority's
//	former SHA256:FINGERPRINT the key of a revoked or rotated user, until tw gives it to a user again
//	certificate HASH          one certificate
//	subject HASH              a person who signs on
//
// Lines that people add may be less exact: see parse.go.
//
// This package needs no database, settings or lock; whoever changes the file must keep other writers out.
package revocation

import (
	"bytes"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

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

func newEntry(kind, what string) Entry { return Entry(kind + " " + what) }

// User returns the entry that revokes every key and certificate that goes by a name.
func User(name string) Entry { return newEntry("user", strings.ToLower(name)) }

// IssuedBefore returns the entry that revokes the certificates for a name that became valid before t.
func IssuedBefore(name string, t time.Time) Entry {
	return newEntry("before", strings.ToLower(name)+" "+t.UTC().Format(time.RFC3339))
}

// Principal returns the entry that revokes every certificate for a name.
func Principal(name string) Entry {
	name = strings.ToLower(name)
	if quoted := strconv.Quote(name); quoted != `"`+name+`"` || strings.Contains(name, " ") { // A principal may be any text.
		name = quoted
	}
	return newEntry("principal", name)
}

// Suspension returns the entry that blocks a name, until it is removed again.
func Suspension(name string) Entry { return newEntry("suspended", strings.ToLower(name)) }

// Subject returns the entry that revokes a person who signs on.
func Subject(subject string) Entry { return newEntry("subject", subject) }

// Key returns the entry that revokes the key with that fingerprint.
func Key(fingerprint string) Entry { return newEntry("key", fingerprint) }

// Fingerprint returns the fingerprint in an entry from [Key], and reports whether it is one.
func (e Entry) Fingerprint() (string, bool) { return strings.CutPrefix(string(e), "key ") }

// FormerKey returns the entry that refuses the key with that fingerprint, but no certificate for it.
func FormerKey(fingerprint string) Entry { return newEntry("former", fingerprint) }

// Certificate returns the entry that revokes one certificate.
func Certificate(cert *ssh.Certificate) Entry {
	return newEntry("certificate", cred.HashSecret(string(cert.Marshal())))
}

// A List is a set of entries.
type List map[Entry]bool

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

// IsFormer reports whether key is that of a revoked or rotated user, so that no line may let it in.
func (l List) IsFormer(key ssh.PublicKey) bool {
	return len(l) > 0 && l[FormerKey(ssh.FingerprintSHA256(key))]
}

// RevokesUser reports whether all that goes by name is revoked.
func (l List) RevokesUser(name string) bool {
	return l[User(name)] || l[Suspension(name)]
}

// RevokedUntil returns the latest time of the [IssuedBefore] entries for name, or the zero time.
func (l List) RevokedUntil(name string) time.Time {
	prefix := string(newEntry("before", strings.ToLower(name)+" "))
	var latest time.Time
	for entry := range l {
		text, ok := strings.CutPrefix(string(entry), prefix)
		if !ok {
			continue
		}
		if t, err := time.Parse(time.RFC3339, text); err == nil && t.After(latest) {
			latest = t
		}
	}
	return latest
}

// OfKeys returns the entries that revoke a key or one certificate, in order.
func (l List) OfKeys() []Entry {
	var entries []Entry
	for entry := range l {
		kind, _, _ := strings.Cut(string(entry), " ")
		if kind == "key" || kind == "certificate" {
			entries = append(entries, entry)
		}
	}
	slices.Sort(entries)
	return entries
}

// A File is the list on disk. Goroutines may share it.
type File struct {
	cache safefile.Cache[Content]
}

// In returns the list of a state folder. The file need not exist.
func In(dir string) *File {
	return &File{cache: safefile.Cache[Content]{Path: filepath.Join(dir, FileName), Limit: maxSize, Parse: parse}}
}

// Path returns where the file is.
func (f *File) Path() string { return f.cache.Path }

// Read reads the file afresh.
func (f *File) Read() (List, error) {
	content, err := f.Content()
	return content.List, err
}

// Content is like [File.Read], and also says which lines are in doubt.
func (f *File) Content() (Content, error) { return f.cache.Read() }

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
	if !slices.ContainsFunc(entries, func(entry Entry) bool { return list[entry] }) {
		return false, nil
	}
	unwanted := make(List)
	for _, entry := range entries {
		unwanted[entry] = true
	}
	err = f.rewrite(unwanted, nil)
	return err == nil, err
}

// rewrite keeps every line that it does not remove, whether or not that is an entry.
func (f *File) rewrite(remove List, add []Entry) error {
	old, err := safefile.Read(f.Path(), maxSize)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	var text bytes.Buffer
	for line := range strings.Lines(string(charset.Normalize(old))) {
		entries := parseLine(line).entries
		if len(entries) != 1 || !remove[entries[0]] {
			text.WriteString(strings.TrimSuffix(line, "\n") + "\n")
		}
	}
	for _, entry := range add {
		text.WriteString(string(entry) + "\n")
	}
	return safefile.WithReserve(filepath.Dir(f.Path()), func() error { return safefile.Rewrite(f.Path(), text.Bytes()) })
}
