package revocation

import (
	"encoding/base64"
	"encoding/hex"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/text/charset"
	"github.com/tw-tunnel/tw/internal/text/names"
)

// People add lines by hand when they are in a hurry. So whatever plainly names a key or a user counts, and a line that
// does not is kept in [Content.Unclear], so that someone is told.

// Content is the file as it was at one time. It must not be changed.
type Content struct {
	List    List
	Unclear []int             // Unclear has the numbers of the lines that are not understood, or not wholly.
	Users   map[int]NamedUser // Users has those whom a [User] or [Suspension] entry names, by the number of its line.
}

// A NamedUser is a name that someone has typed, and so may have mistyped.
type NamedUser struct {
	Name string
	Bare bool // The name stands alone on its line, and so might be any word.
}

func parse(_ Content, raw []byte) Content {
	content := Content{List: make(List), Users: make(map[int]NamedUser)}
	number := 0
	for text := range strings.Lines(string(charset.Normalize(raw))) {
		number++
		line := parseLine(text)
		for _, entry := range line.entries {
			content.List[entry] = true
			// The first release left a suspension behind when it revoked that user, and the name may be another's by now.
			if name, ok := strings.CutPrefix(string(entry), "principal "); ok {
				delete(content.List, Suspension(name))
			}
		}
		if line.unclear {
			content.Unclear = append(content.Unclear, number)
		}
		if line.user.Name != "" {
			content.Users[number] = line.user
		}
	}
	return content
}

// A line is what one line of the file says. That of a blank line or a comment is zero.
type line struct {
	entries []Entry
	unclear bool
	user    NamedUser
}

func lineOf(entries ...Entry) line { return line{entries: entries} }

func parseLine(text string) line {
	text = strings.TrimSpace(text)
	if text == "" || text[0] == '#' {
		return line{}
	}
	if name, ok := parsePrincipal(text); ok {
		return lineOf(Principal(name))
	}
	text, _, _ = strings.Cut(strings.ReplaceAll(text, "\t", " "), " #")
	if fingerprint, ok := strings.CutPrefix(text, "former "); ok && IsFingerprint(fingerprint) {
		return lineOf(FormerKey(fingerprint))
	}
	keys := keysIn(text)
	if len(keys) == 0 {
		return parseWords(text)
	}

	// What stands in front of a key is its options, or a label. A user's name there must not pass unnoticed.
	front := parseWords(text[:keyStart.FindStringIndex(text)[0]])
	if front.user.Name == "" || front.user.Bare && isKeyLabel(front.user.Name) {
		return lineOf(keys...)
	}
	front.entries = append(front.entries, keys...)
	return front
}

// isKeyLabel reports whether a word in front of a key is one that belongs to it, such as an option or its size in bits.
func isKeyLabel(word string) bool {
	_, err := strconv.Atoi(word)
	labels := []string{"key", "revoke", "revoked", "certificate", "fingerprint", "restrict", "cert-authority"}
	return err == nil || slices.Contains(labels, word)
}

// parsePrincipal reads a line as tw writes it for a principal, which may have any character. A remark may follow.
func parsePrincipal(text string) (string, bool) {
	words := strings.Fields(text)
	if len(words) < 2 || !strings.EqualFold(words[0], "principal") {
		return "", false
	}
	quoted, err := strconv.QuotedPrefix(strings.TrimSpace(text[len(words[0]):]))
	if err != nil {
		return words[1], true
	}
	name, err := strconv.Unquote(quoted)
	return name, err == nil
}

// parseWords reads a line that has no key and no remark.
func parseWords(text string) line {
	words := strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(" \t\u00a0=,;\"'", r) })
	if len(words) == 0 {
		return line{unclear: true}
	}
	if len(words) == 1 {
		if name, ok := parseName(words[0]); ok {
			return line{entries: []Entry{User(name)}, user: NamedUser{Name: name, Bare: true}}
		}
		return line{unclear: true}
	}
	kind := strings.ToLower(strings.TrimSuffix(words[0], ":"))
	return parseKind(kind, words[1], words[2:])
}

// parseKind reads a line that starts with the kind of its entry. rest are its further words.
func parseKind(kind, subject string, rest []string) line {
	name, isName := parseName(subject)
	switch {
	case kind == "user" && isName:
		// Further words may be a remark, or more names.
		return line{entries: []Entry{User(name)}, user: NamedUser{Name: name}, unclear: len(rest) > 0}
	case kind == "principal":
		return lineOf(Principal(subject))
	case kind == "suspended" && isName:
		return line{entries: []Entry{Suspension(name)}, user: NamedUser{Name: name}, unclear: len(rest) > 0}
	case kind == "before" && isName && len(rest) > 0:
		if t, err := time.Parse(time.RFC3339, rest[0]); err == nil {
			return lineOf(IssuedBefore(name, t))
		}
		return line{entries: []Entry{Principal(name)}, unclear: true}
	case kind == "certificate" && isHex(subject, hashLength):
		return lineOf(newEntry(kind, strings.ToLower(subject)))
	case kind == "subject":
		isHash := isHex(subject, hashLength) || isHex(subject, shortHashLength)
		return line{entries: []Entry{Subject(strings.ToLower(subject))}, unclear: !isHash}
	}
	return line{unclear: true}
}

// parseName reads a user's name, also as it stands in a key line's comment.
func parseName(word string) (string, bool) {
	name := strings.TrimSuffix(strings.ToLower(word), "@tw")
	return name, names.CheckUser(name) == nil
}

const (
	hashLength = 64
	// shortHashLength is how much of a subject's hash the audit trail shows.
	shortHashLength = 8
)

func isHex(word string, length int) bool {
	_, err := hex.DecodeString(word)
	return err == nil && len(word) == length
}

var (
	fingerprintPattern = regexp.MustCompile(`(?i:SHA256):([A-Za-z0-9+/]{43})(?:[^A-Za-z0-9+/]|$)`)
	// In base64, every SSH key starts with the zeros of its first length.
	keyPattern = regexp.MustCompile(`AAAA[A-Za-z0-9+/]{40,}=*`)
	keyStart   = regexp.MustCompile(`(?i:SHA256):|(?:sk-)?(?:ssh|ecdsa)-\S+\s+AAAA|AAAA[A-Za-z0-9+/]{40}`)
)

// IsFingerprint reports whether text is a whole SHA-256 fingerprint, and no more.
func IsFingerprint(text string) bool {
	match := fingerprintPattern.FindStringSubmatch(text)
	return match != nil && text == "SHA256:"+match[1]
}

// keysIn returns an entry for each fingerprint, public key and certificate in text, whatever stands around them.
func keysIn(text string) []Entry {
	var entries []Entry
	for _, match := range fingerprintPattern.FindAllStringSubmatch(text, -1) {
		entries = append(entries, Key("SHA256:"+match[1]))
	}
	for _, encoded := range keyPattern.FindAllString(text, -1) {
		key, err := parseKey(encoded)
		if err != nil {
			continue
		}
		if cert, ok := key.(*ssh.Certificate); ok {
			entries = append(entries, Certificate(cert))
		} else {
			entries = append(entries, Key(ssh.FingerprintSHA256(key)))
		}
	}
	return slices.Compact(entries)
}

func parseKey(encoded string) (ssh.PublicKey, error) {
	wire, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil {
		return nil, err
	}
	return ssh.ParsePublicKey(wire)
}
