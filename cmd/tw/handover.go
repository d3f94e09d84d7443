package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/crypto/ssh"
	"golang.org/x/term"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/request"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/deploy/service"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/dates"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/wizard"
)

// A handover is how access reaches its user: the flags that choose the way, and then what was written.
type handover struct {
	path, keyFile, inviteFor string
	invite, passphrase       bool
	certificate              bool

	given access.Handover
}

func (h *handover) flags(flags *pflag.FlagSet) {
	flags.StringVar(&h.path, "out", "", "the `file` to write the bundle to (default: NAME.tw)")
	flags.BoolVar(&h.invite, "invite", false, "print a line that works once, with which the user makes their key themselves")
	flags.StringVar(&h.inviteFor, "invite-for", "", "the `span` after which the invite lapses (default: 1d)")
	flags.StringVar(&h.keyFile, "key", "", "the user's own public key, as a `file` or - for stdin")
	flags.BoolVar(&h.passphrase, "passphrase", false, "protect the key in the bundle with one, which is asked for or taken from TW_PASSPHRASE")
}

// chosen reports whether a flag has settled the way.
func (h *handover) chosen() bool {
	return h.path+h.keyFile+h.inviteFor != "" || h.invite || h.passphrase || h.certificate
}

// adopt takes over the wizard's answer.
func (h *handover) adopt(answers wizard.User) {
	h.invite, h.keyFile = h.invite || answers.Invite, cmp.Or(h.keyFile, answers.KeyFile)
}

func (h *handover) credential() (request.Credential, error) {
	c := request.Credential{Invite: h.invite, InviteFor: h.inviteFor, Certificate: h.certificate}
	if h.keyFile != "" {
		key, _, err := readKey(h.keyFile, sshkey.ReadPublic)
		if err != nil {
			return c, err
		}
		c.Key = sshkey.Text(key)
	}
	if h.passphrase {
		passphrase, err := newPassphrase("the new key")
		if err != nil {
			return c, err
		}
		c.Passphrase = passphrase
	}
	return c, nil
}

// isInput reports whether arg is something for readInput, and not a code or a name.
func isInput(arg string) bool {
	defer service.AsOperator()()
	info, err := os.Stat(arg)
	return arg == "-" || err == nil && !info.IsDir()
}

// readInput reads a file, or stdin for "-".
func readInput(path string, limit int64) ([]byte, error) {
	defer service.AsOperator()()
	if path == "-" {
		return safefile.ReadFrom(os.Stdin, "the input", limit)
	}
	return safefile.Read(path, limit)
}

func readKey(path string, parse func([]byte) (ssh.PublicKey, string, error)) (_ ssh.PublicKey, comment string, _ error) {
	text, err := readInput(path, sshkey.MaxKeyFile)
	if err != nil {
		return nil, "", hint.Wrap(err, "name a public key's file, such as id_ed25519.pub")
	}
	key, comment, err := parse(text)
	if err != nil {
		return nil, "", fmt.Errorf("%s: %w", path, err)
	}
	return key, comment, nil
}

// askPassphrase asks on the controlling terminal, since under ssh, stdin carries the connection.
func askPassphrase(key string) ([]byte, error) {
	if given := os.Getenv("TW_PASSPHRASE"); given != "" {
		return []byte(given), nil
	}
	tty := os.Stdin
	if !isTerminal(tty) {
		var err error
		if tty, err = os.Open("/dev/tty"); err != nil {
			return nil, hint.Misuse(hint.New("there is no terminal to ask for the passphrase of "+key, "set TW_PASSPHRASE"))
		}
		defer tty.Close()
	}
	// Raw mode makes Ctrl-C a key, so that it neither waits for Enter nor leaves the echo off.
	state, err := term.MakeRaw(int(tty.Fd()))
	if err != nil {
		return nil, err
	}
	defer term.Restore(int(tty.Fd()), state) //nolint:errcheck // nothing more could be done
	typed, err := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{tty, os.Stderr}, "").ReadPassword("Passphrase for " + key + ": ")
	if errors.Is(err, io.EOF) {
		err = errors.New("no passphrase was given")
	}
	return []byte(typed), err
}

func newPassphrase(of string) ([]byte, error) {
	first, err := askPassphrase(of)
	if err != nil {
		return nil, err
	}
	second, err := askPassphrase(of + ", again")
	if err == nil && (len(first) == 0 || !bytes.Equal(first, second)) {
		err = hint.New("the passphrases are empty, or differ", "try again")
	}
	return first, err
}

func (h *handover) deliver(given access.Handover) error {
	if h.given = given; given.Invite != nil {
		if h.path != "" {
			return hint.Misuse(hint.New("an invite is a line, not a file", "leave out --out"))
		}
		return nil
	}
	defer service.AsOperator()()
	if info, err := os.Stat(h.path); h.path == "" || err == nil && info.IsDir() {
		h.path = filepath.Join(h.path, given.User+".tw")
	}
	return given.Bundle.Save(h.path)
}

// handed is a handover as --json gives it.
type handed struct {
	Bundle  string    `json:"bundle,omitempty"`
	Invite  string    `json:"invite,omitempty"`
	Lapses  time.Time `json:"invite_lapses,omitzero"`
	Link    string    `json:"link,omitempty"`
	Command string    `json:"command"`
}

func (h *handover) result() handed {
	if invite := h.given.Invite; invite != nil {
		return handed{Invite: invite.String(), Lapses: h.given.InviteExpires, Link: h.given.Link, Command: "tw connect " + invite.String()}
	}
	return handed{Bundle: h.path, Command: "tw connect " + shellWord(filepath.Base(h.path))}
}

// write says what to hand over, and what that person types.
func (h *handover) write(w io.Writer) {
	var relays []relayaddr.Route
	switch b := h.given.Bundle; {
	case b == nil:
		relays = h.given.Invite.Relays
		fmt.Fprintf(w, "\nSend them this line privately. It works once, until %s:\n", dates.Format(h.given.InviteExpires))
	case b.PrivateKey == nil:
		relays = b.Relays
		fmt.Fprintf(w, "\nHand over %s. It holds their UUID, and no key.\nWith their key in ssh-agent, or with --identity FILE, they type:\n", h.path)
	default:
		relays = b.Relays
		fmt.Fprintf(w, "\nHand over %s privately: it holds the only copy of the key.\nOn their machine, they type:\n", h.path)
	}
	if fmt.Fprintf(w, "\n  %s\n", h.result().Command); h.given.Link != "" {
		fmt.Fprintf(w, "\nOr, for a terminal and files in the browser, this link:\n\n  %s\n", h.given.Link)
	}
	if relayaddr.LocalOnly(relays) {
		fmt.Fprint(w, "\nThe relay is at a loopback address, so this works on this machine only.\n"+
			"For other machines, join a public relay: tw join relay CODE\n")
	}
}

// showHandover prints what a command that made a bundle or an invite has done, and what comes next.
func (a *app) showHandover(verb string, out access.Outcome, h *handover) error {
	result := struct {
		access.Outcome
		handed
	}{out, h.result()}
	return show(a, result, func(w io.Writer) {
		writeOutcome(w, fmt.Sprintf("%s user %s: %s.", verb, out.User.Name, out.User.Summary()), out)
		h.write(w)
	})
}
