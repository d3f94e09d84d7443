package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/bundle"
)

// showOutcome prints what a change to a user has done. headline is its first sentence.
func (a *app) showOutcome(headline string, out access.Outcome) error {
	return show(a, out, func(w io.Writer) { writeOutcome(w, headline, out) })
}

func writeOutcome(w io.Writer, headline string, out access.Outcome) {
	fmt.Fprintln(w, strings.Join(append([]string{headline}, out.Remarks()...), "\n"))
}

// A handover is a new bundle's way to its file.
type handover struct {
	path      string
	localOnly bool
}

func (h *handover) flag(flags *pflag.FlagSet) {
	flags.StringVar(&h.path, "out", "", "the `file` to write the bundle to (default: NAME.tw)")
}

func (h *handover) deliver(b *bundle.Bundle) error {
	if info, err := os.Stat(h.path); h.path == "" || err == nil && info.IsDir() {
		h.path = filepath.Join(h.path, b.User+".tw")
	}
	h.localOnly = b.LocalOnly()
	return b.Save(h.path)
}

// showHandover prints what a command that wrote a bundle has done, and what comes next.
func (a *app) showHandover(verb string, out access.Outcome, h handover) error {
	result := struct {
		access.Outcome
		Bundle  string `json:"bundle"`
		Command string `json:"command"`
	}{out, h.path, "tw connect " + shellWord(filepath.Base(h.path))}
	return show(a, result, func(w io.Writer) {
		writeOutcome(w, fmt.Sprintf("%s user %s: %s.", verb, out.User.Name, out.User.Rights()), out)
		fmt.Fprintf(w, "\nHand over %s privately: it holds the only copy of the key.\n", h.path)
		fmt.Fprintf(w, "On their machine, they type:\n\n  %s\n", result.Command)
		if h.localOnly {
			fmt.Fprint(w, "\nThe relay is at a loopback address, so this bundle works on this machine only.\n"+
				"For other machines, join a public relay: tw serve --join CODE\n")
		}
	})
}

// showRevoked prints the result of revoking something other than a user.
func (a *app) showRevoked(name, sentence string) error {
	return show(a, map[string]string{"name": name, "state": "revoked"}, func(w io.Writer) { fmt.Fprintln(w, sentence) })
}
