package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/tw-tunnel/tw/internal/access"
)

// showOutcome prints what a change to a user has done. headline is its first sentence.
func (a *app) showOutcome(headline string, out access.Outcome) error {
	return show(a, out, func(w io.Writer) { writeOutcome(w, headline, out) })
}

func writeOutcome(w io.Writer, headline string, out access.Outcome) {
	fmt.Fprintln(w, strings.Join(append([]string{headline}, out.Remarks()...), "\n"))
}

// showRevoked prints the result of revoking something other than a user.
func (a *app) showRevoked(name, sentence string) error {
	return show(a, map[string]string{"name": name, "state": "revoked"}, func(w io.Writer) { fmt.Fprintln(w, sentence) })
}
