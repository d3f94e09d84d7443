package keyfile

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/text/display"
)

const (
	// ownerSuffix marks the first word of a comment as a user's name.
	ownerSuffix = "@tw"

	unnamedKeyPrefix  = "key-"
	unnamedUUIDPrefix = "uuid-"
)

// Comment returns the comment that makes a line that of the named user.
func Comment(name string) string { return name + ownerSuffix }

// Owner returns X for a line whose comment starts with X@tw, and otherwise "".
func Owner(e *authkeys.Entry) string {
	word := strings.TrimSpace(e.Comment)
	if end := strings.IndexFunc(word, unicode.IsSpace); end >= 0 {
		word = word[:end]
	}
	name, ok := strings.CutSuffix(word, ownerSuffix)
	if !ok {
		return ""
	}
	return name
}

// NameOf returns the name under which a line that has a key is listed, unless the key is a known user's.
func NameOf(e *authkeys.Entry) string {
	if owner := Owner(e); owner != "" {
		return owner
	}
	return unnamedKeyPrefix + shortHash(e.Key.Marshal())
}

// RosterOwner returns the user whom a roster entry's email names, or "". People write it as they write a line's comment.
func RosterOwner(email string) string {
	const maxLength = 128
	return display.Clip(strings.TrimSuffix(strings.TrimSpace(email), ownerSuffix), maxLength)
}

// RosterName returns the name under which a roster entry is listed. Without an owner it has a hash, since a UUID is
// a secret.
func RosterName(id cred.UUID, email string) string {
	if owner := RosterOwner(email); owner != "" {
		return owner
	}
	return unnamedUUIDPrefix + shortHash(id[:])
}

func shortHash(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:4])
}

// EntriesOf returns a user's entries in the file's order: those under the name, and any other with one of their keys
// or with key, which may be nil.
func EntriesOf(file *authkeys.File, name string, key ssh.PublicKey) []*authkeys.Entry {
	if name == "" {
		return nil
	}
	var found []*authkeys.Entry
	if key != nil {
		found = append(found, file.Lookup(key)...)
	}
	mayBeUnnamed := strings.HasPrefix(name, unnamedKeyPrefix)
	for _, e := range file.Entries() {
		if e.Key == nil || e.Authority {
			continue
		}
		listedAsName := mayBeUnnamed && NameOf(e) == name
		if listedAsName || strings.EqualFold(Owner(e), name) {
			found = append(found, file.Lookup(e.Key)...)
		}
	}
	slices.SortFunc(found, func(a, b *authkeys.Entry) int { return a.Line - b.Line })
	return slices.Compact(found)
}

// Texts returns the line of each entry.
func Texts(entries []*authkeys.Entry) []string {
	lines := make([]string, len(entries))
	for i, e := range entries {
		lines[i] = e.Text
	}
	return lines
}
