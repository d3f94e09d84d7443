package main

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/bundle"
	"github.com/tw-tunnel/tw/internal/expiry"
	"github.com/tw-tunnel/tw/internal/human"
	"github.com/tw-tunnel/tw/internal/ports"
	"github.com/tw-tunnel/tw/internal/tunnel"
)

// showOutcome prints what a change to a user has done. headline is its first sentence.
func (a *app) showOutcome(headline string, out access.Outcome) error {
	return show(a, out, func(w io.Writer) { writeOutcome(w, headline, out) })
}

func writeOutcome(w io.Writer, headline string, out access.Outcome) {
	fmt.Fprintln(w, headline)
	switch closed := out.Closed; {
	case closed.Sessions > 0:
		fmt.Fprintf(w, "Closed %s and %s.\n", human.Count(closed.Sessions, "session"), human.Count(closed.Forwards, "forward"))
	case closed.Forwards > 0:
		fmt.Fprintf(w, "Closed %s.\n", human.Count(closed.Forwards, "forward"))
	}
	if pending := strings.Join(out.User.Pending, ", "); pending != "" && out.ServerRunning {
		fmt.Fprintf(w, "Still pending at relay %s, which has not confirmed it. The server keeps trying.\n", pending)
	} else if pending != "" {
		fmt.Fprintf(w, "Still pending at relay %s. The server is not running, and delivers it when it starts.\n", pending)
	}
}

// rights sums up what a user may do, for a headline.
func rights(u access.User) string {
	text := "ports " + cmp.Or(u.Reach(), "none")
	if !u.Expires.IsZero() {
		text += "; expires " + expiry.Format(u.Expires)
	}
	return text
}

// A handover is a new bundle's way to its file.
type handover struct {
	path      string
	localOnly bool // each of its relays is at a loopback address
}

func (h *handover) flag(flags *pflag.FlagSet) {
	flags.StringVar(&h.path, "out", "", "the `file` to write the bundle to (default: NAME.tw)")
}

func (h *handover) deliver(b *bundle.Bundle) error {
	if info, err := os.Stat(h.path); h.path == "" || err == nil && info.IsDir() {
		h.path = filepath.Join(h.path, b.User+".tw")
	}
	h.localOnly = !slices.ContainsFunc(b.Relays, func(r tunnel.Relay) bool {
		host, _, _ := net.SplitHostPort(r.Address)
		return !ports.Target{Host: ports.CanonicalHost(host)}.IsLoopback()
	})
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
		writeOutcome(w, fmt.Sprintf("%s user %s: %s.", verb, out.User.Name, rights(out.User)), out)
		fmt.Fprintf(w, "\nHand over %s privately: it holds the only copy of the key.\n", h.path)
		fmt.Fprintf(w, "On their machine, they type:\n\n  %s\n", result.Command)
		if h.localOnly {
			fmt.Fprint(w, "\nThe relay is at a loopback address, so this bundle works on this machine only.\n"+
				"For other machines, join a public relay: tw serve --join CODE\n")
		}
	})
}
