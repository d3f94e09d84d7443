package main

import (
	"fmt"
	"io"
	"path/filepath"
	"time"

	"github.com/spf13/pflag"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/request"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/deploy/handover"
	"github.com/tw-tunnel/tw/internal/text/dates"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// credentialOptions are the flags that choose how a user gets a key, and where the bundle goes.
type credentialOptions struct {
	out         string
	invite      bool
	inviteFor   string
	keyFile     string
	passphrase  bool
	certificate bool // Only tw create user has this flag.
}

func (c *credentialOptions) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&c.out, "out", "", "the `file` to write the bundle to, or - for stdout (default: NAME.tw)")
	flags.BoolVar(&c.invite, "invite", false, "print a line that works once, with which the user makes their key themselves")
	flags.StringVar(&c.inviteFor, "invite-for", "", "the `duration` after which the invite expires (default: 1d)")
	flags.StringVar(&c.keyFile, "key", "", "the user's own public key, as a `file` or - for stdin")
	flags.BoolVar(&c.passphrase, "passphrase", false,
		"protect the key in the bundle with one, which is asked for or taken from TW_PASSPHRASE")
}

// chosen reports whether any of the flags was given.
func (c *credentialOptions) chosen() bool { return *c != credentialOptions{} }

// read reads the key file, and asks for the passphrase, if the flags call for those.
func (c *credentialOptions) read() (request.Credential, error) {
	credential := request.Credential{Invite: c.invite, InviteFor: c.inviteFor, Certificate: c.certificate}
	if c.keyFile != "" {
		key, _, err := readKey(c.keyFile, sshkey.ReadPublic)
		if err != nil {
			return request.Credential{}, err
		}
		credential.Key = sshkey.Text(key)
	}
	if c.passphrase {
		passphrase, err := askNewPassphrase("the new key")
		if err != nil {
			return request.Credential{}, err
		}
		credential.Passphrase = passphrase
	}
	return credential, nil
}

// A delivery receives one user's bundle or invite during a change. The change's error must go through files.Abandon.
type delivery struct {
	out     string // out is the --out flag.
	withKey bool   // A new key is also written by itself, for stock OpenSSH.
	files   handover.Files

	// deliver sets the rest.
	given      access.Handover
	bundlePath string
	keyPath    string

	streamed bool // The bundle has gone to a stream, and bundlePath is only a name to save it under.
}

// deliver is an access.Deliver.
func (d *delivery) deliver(given access.Handover) error {
	d.given = given
	if given.Invite != nil {
		if d.out != "" {
			return hint.Misuse(hint.New("an invite is a line, not a file", "leave out --out"))
		}
		return nil
	}
	if handover.IsStream(d.out) {
		d.bundlePath = d.out
		return nil
	}
	var err error
	d.bundlePath, err = d.files.SaveBundle(given.Bundle, d.out, given.FileName())
	if err != nil {
		return err
	}
	if !d.withKey || given.Bundle.PrivateKey == nil {
		return nil
	}
	d.keyPath, err = d.files.SaveKey(given.Bundle, d.bundlePath)
	return err
}

// finishDelivery writes a bundle that goes to a stream, once the change is made and its lock is free. If the stream is
// stdout, all further output goes to stderr.
func (a *app) finishDelivery(d *delivery, result access.Result) error {
	a.printWarnings(result)
	if !handover.IsStream(d.out) {
		return nil
	}
	if handover.IsStdout(d.out) {
		a.stdout = a.stderr
	}
	if err := handover.WriteStream(d.given.Bundle, d.out); err != nil {
		name := d.given.User
		next := "make another with: tw rotate user " + name + "; or end the access with: tw revoke user " + name
		if d.given.Device != "" {
			name += "/" + d.given.Device
			next = "end that with: tw revoke device " + name + "; and then make the device again"
		}
		return hint.Wrap(fmt.Errorf("%s has access, but the bundle is lost: %w", name, err), next)
	}
	d.bundlePath = d.given.FileName()
	d.streamed = true
	return nil
}

// handed is what a user is to be given, as --json prints it.
type handed struct {
	Bundle        string    `json:"bundle,omitempty"`
	Invite        string    `json:"invite,omitempty"`
	InviteExpires time.Time `json:"invite_lapses,omitzero"`
	Link          string    `json:"link,omitempty"`
	Command       string    `json:"command"`
}

func handedInvite(given access.Handover) handed {
	invite := given.Invite.String()
	return handed{Invite: invite, InviteExpires: given.InviteExpires, Link: given.Link, Command: "tw connect " + invite}
}

func handedBundle(path string) handed {
	return handed{Bundle: path, Command: "tw connect " + display.ShellWord(filepath.Base(path))}
}

func (d *delivery) result() handed {
	if d.given.Invite != nil {
		return handedInvite(d.given)
	}
	result := handedBundle(d.bundlePath)
	if d.streamed {
		result.Bundle = d.out
	}
	return result
}

// writeInstructions says what to hand over, and what that person types.
func (d *delivery) writeInstructions(w io.Writer) {
	switch {
	case d.given.Invite != nil:
		fmt.Fprintf(w, "\nSend them this line privately. It works once, until %s:\n", dates.Format(d.given.InviteExpires))
	case d.streamed:
		fmt.Fprintf(w, "\nHand over the bundle privately, as %s. On their machine, they type:\n", d.bundlePath)
	case d.given.Bundle.PrivateKey == nil:
		fmt.Fprintf(w, "\nHand over %s. It holds their UUID, and no key.\n", d.bundlePath)
		fmt.Fprintln(w, "With their key in ssh-agent, or with --identity FILE, they type:")
	default:
		fmt.Fprintf(w, "\nHand over %s privately: it holds the only copy of the key.\n", d.bundlePath)
		fmt.Fprintln(w, "On their machine, they type:")
	}
	fmt.Fprintf(w, "\n  %s\n", d.result().Command)
	if link := d.given.LinkForPeople(); link != "" {
		fmt.Fprintf(w, "\nOr, to work in the browser, this link:\n\n  %s\n", link)
	} else if d.given.ForConsole {
		fmt.Fprintln(w, "\nOr, to work in the browser, they run tw console, and paste that line into its page.")
	}
	if relayaddr.LocalOnly(d.routes()) {
		fmt.Fprintln(w, "\nThe relay is at a loopback address, so this works on this machine only.")
		fmt.Fprintln(w, "For other machines, join a public relay: tw join relay CODE")
	}
}

func (d *delivery) routes() []relayaddr.Route {
	if d.given.Invite != nil {
		return d.given.Invite.Relays
	}
	return d.given.Bundle.Relays
}

// showHandover prints what a command that made a bundle or an invite has done, and what comes next.
func (a *app) showHandover(headline string, outcome access.Outcome, d *delivery) error {
	if err := a.finishDelivery(d, outcome.Result); err != nil {
		return err
	}
	result := struct {
		access.Outcome
		handed
	}{Outcome: outcome, handed: d.result()}
	return show(a, result, func(w io.Writer) {
		fmt.Fprintf(w, "%s: %s.\n", headline, outcome.User.Summary())
		writeLines(w, outcome.Remarks()...)
		d.writeInstructions(w)
	})
}
