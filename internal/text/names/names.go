// Package names says what users and servers may be called, and finds the name that a typo was meant to be.
package names

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

var (
	user   = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)
	server = regexp.MustCompile(`^[a-z][a-z0-9-]{0,62}$`)
)

// CheckUser accepts names that are safe as a file name, a key comment and a shell word.
// Two names that differ only in case are the same user.
func CheckUser(name string) error {
	if user.MatchString(name) {
		return nil
	}
	return hint.Wrap(fmt.Errorf("%q is not a valid name", name),
		"use up to 64 letters, digits, dots, dashes and underscores, starting with a letter or digit")
}

// CheckServer accepts names that VLESS carries as a host name, and that cannot be mistaken for an address.
func CheckServer(name string) error {
	if server.MatchString(name) && name != "localhost" {
		return nil
	}
	return hint.Wrap(fmt.Errorf("%q is not a valid server name", name),
		"use up to 63 lower-case letters, digits and dashes, starting with a letter, such as office")
}

// Nearest returns the candidate that the fewest edits turn word into.
func Nearest(word string, candidates []string) string {
	word = strings.ToLower(word)
	return slices.MinFunc(candidates, func(a, b string) int { return distance(word, a) - distance(word, b) })
}

// Near is [Nearest], and reports whether a slip of the hand could explain the difference.
func Near(word string, candidates []string) (string, bool) {
	nearest := Nearest(word, candidates)
	letters := func(text string) []byte { return slices.Sorted(slices.Values([]byte(text))) }
	word = strings.ToLower(word)
	return nearest, distance(word, nearest) <= (len(nearest)+2)/4 || slices.Equal(letters(word), letters(nearest))
}

// distance is Levenshtein's.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

var accountShape = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9._@-]{0,63}$`)

// CheckAccount reports whether name could be that of an account on a host.
func CheckAccount(name string) error {
	if !accountShape.MatchString(name) {
		return hint.Wrap(fmt.Errorf("%q is not the name of an account", display.Clip(name, 64)), "name one on this host, such as deploy")
	}
	return nil
}
