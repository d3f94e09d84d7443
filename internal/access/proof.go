package access

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// InviteLifetime is how long an invite lasts unless another span is asked for.
const InviteLifetime = 24 * time.Hour

// A Proof says how a user is to prove who they are. At most one of Key, Invite and Certificate is set. With none,
// tw makes a key and puts it into the bundle.
type Proof struct {
	Key         ssh.PublicKey // their own
	Invite      time.Duration // they enrol one within this time
	Certificate bool          // an authority certifies one
	Passphrase  []byte        // protects a key that tw makes
}

func (p Proof) check() error {
	ways := 0
	for _, chosen := range []bool{p.Key != nil, p.Invite != 0, p.Certificate, p.Passphrase != nil} {
		if chosen {
			ways++
		}
	}
	if ways > 1 || p.Invite < 0 {
		return hint.New("a user has one way to prove who they are", "choose one of an invite, their own key, a certificate, or a passphrase for a new key")
	}
	return nil
}

// A Handover is what a user is to be given: a bundle or an invite.
type Handover struct {
	User   string
	Bundle *bundle.Bundle
	Invite *codes.Invite
	Lapses time.Time // of the invite
	Link   string    // opens the invite in the console, if a relay serves that
}

// Deliver is handed the only copy of each handover, before anything is granted. If it fails, nothing changes.
type Deliver func(Handover) error

// An issuer makes the credentials of one edit.
type issuer struct {
	*edit
	model   bundle.Bundle // what all bundles share
	console string        // what makes a link of a code, or ""
	bars    Bars
	taken   map[string]bool   // the keys that users have, in the file or not
	invites []serverdb.Invite // for the caller to save
	leases  []serverdb.Lease  // likewise
}

func (e *edit) newIssuer(ctx context.Context) (*issuer, error) {
	if e.unsettled != nil {
		return nil, e.unsettled
	}
	i := &issuer{edit: e, taken: make(map[string]bool)}
	host, err := sshkey.Load(filepath.Join(e.dir, sshkey.HostKeyFile))
	if err != nil {
		return nil, err
	}
	i.model.HostKey = host.PublicKey()
	if i.model.Relays, err = e.ways(ctx); err != nil {
		return nil, err
	}
	if len(i.model.Relays) == 0 {
		return nil, hint.New("this server has no relay for a bundle to point at", "start it with: tw serve, or tw serve --join CODE")
	}
	relays, err := e.Relays(ctx)
	if err != nil {
		return nil, err
	}
	if at := slices.IndexFunc(relays, func(r serverdb.Relay) bool { return r.Console }); at >= 0 {
		i.console = "https://" + strings.TrimSuffix(relays[at].Address, ":443") + "/console/#"
	}
	i.bars, err = e.Bars()
	return i, err
}

// check reports whether proof can be issued, and keeps its key from being issued twice.
func (i *issuer) check(ctx context.Context, proof Proof) error {
	if err := proof.check(); err != nil {
		return hint.Misuse(err)
	}
	if proof.Key != nil {
		text := sshkey.Text(proof.Key)
		holder, err := i.db.UserWithKey(ctx, text)
		switch lines := i.file.Lookup(proof.Key); {
		case err != nil && !errors.Is(err, serverdb.ErrNotFound):
			return err
		case err == nil || len(lines) > 0 || i.taken[text]:
			return hint.Wrap(fmt.Errorf("a user with that key %w%s", ErrExists, parenthesis(holder.Name)), "each user needs a key of their own")
		case i.bars.Bar(proof.Key):
			return hint.Misuse(hint.New("that key is revoked", "ask for a new one"))
		}
		i.taken[text] = true
	}
	if proof.Certificate {
		return nil
	}
	return i.keys.checkAddable()
}

func parenthesis(text string) string {
	if text == "" {
		return ""
	}
	return " (" + text + ")"
}

// issue gives row a new UUID and proof, in memory, and delivers them. It returns the key for the user's lines. For
// an invite, that is a stand-in whose private half nobody has.
func (i *issuer) issue(row *serverdb.User, proof Proof, list []target.Mapping, deliver Deliver) (ssh.PublicKey, error) {
	b := i.model
	row.UUID, row.Proof, row.Key = cred.NewUUID(), serverdb.ByKey, ""
	b.User, b.UUID, b.Ports, b.PublicKey = row.Name, row.UUID, list, proof.Key
	if proof.Certificate {
		row.Proof = serverdb.ByCertificate
		return nil, deliver(Handover{User: row.Name, Bundle: &b})
	}
	if proof.Key == nil {
		signer, private, err := sshkey.NewProtected(row.Name+ownerSuffix, proof.Passphrase)
		if err != nil {
			return nil, err
		}
		b.PublicKey, b.PrivateKey = signer.PublicKey(), private
	}
	if proof.Invite == 0 {
		row.Key = sshkey.Text(b.PublicKey)
		return b.PublicKey, deliver(Handover{User: row.Name, Bundle: &b})
	}
	row.Proof = serverdb.ByInvite
	code := codes.Invite{Relays: b.Relays, HostKey: ssh.FingerprintSHA256(b.HostKey), UUID: cred.NewUUID(), Secret: rand.Text()}
	invite := serverdb.Invite{UUID: code.UUID, Name: row.Name, Secret: cred.HashSecret(code.Secret), Lapses: time.Now().Add(proof.Invite).UTC().Truncate(time.Millisecond)}
	i.invites = append(i.invites, invite)
	given := Handover{User: row.Name, Invite: &code, Lapses: invite.Lapses}
	if i.console != "" {
		given.Link = i.console + code.String()
	}
	return b.PublicKey, deliver(given)
}

// save stores rows, their invites and their leases as one.
func (i *issuer) save(ctx context.Context, rows ...serverdb.User) error {
	return i.db.Update(ctx, func(tx *serverdb.Store) error {
		var err error
		for _, row := range rows {
			err = cmp.Or(err, tx.PutUser(ctx, row))
		}
		for _, lease := range i.leases {
			err = cmp.Or(err, tx.PutLease(ctx, lease))
		}
		for _, invite := range i.invites {
			err = cmp.Or(err, tx.AddInvite(ctx, invite))
		}
		return err
	})
}
