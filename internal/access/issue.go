package access

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/access/revocation"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// ErrExists says that a name or a key is taken.
var ErrExists = errors.New("exists already")

// A Handover is what a user is to be given. Exactly one of Bundle and Invite is set.
type Handover struct {
	User   string
	Device string // Device is empty unless the handover is for a device that is added to the user's others.
	Bundle *bundle.Bundle

	Invite        *codes.Invite
	InviteExpires time.Time

	// ForConsole says that the invite gives a shell or a desktop. Only then is there a Link, which opens it in the console
	// of a relay. SelfSigned says that browsers will refuse that relay's certificate.
	ForConsole bool
	Link       string
	SelfSigned bool
}

// LinkForPeople returns the link, unless a browser would refuse it.
func (h Handover) LinkForPeople() string {
	if h.SelfSigned {
		return ""
	}
	return h.Link
}

// FileName returns the usual name of the bundle's file.
func (h Handover) FileName() string {
	if h.Device == "" {
		return h.User + ".tw"
	}
	return h.User + "-" + h.Device + ".tw"
}

// Deliver is handed the only copy of each handover, before anything is granted. If it fails, nothing changes.
// It runs under the lock, and so must not wait for a person, a pipe or a peer. If the change then fails with anything but
// an [IncompleteError], the handover is worthless.
type Deliver func(Handover) error

// Contact is what a user needs in order to find the server and recognise it.
type Contact struct {
	HostKey ssh.PublicKey
	relayaddr.List
	// ConsoleURL goes in front of a code, to make a link into the console. It is empty if no relay serves
	// that, or console_links is off.
	ConsoleURL string
	SelfSigned bool // SelfSigned says that no relay with a console has a certificate that browsers could trust.
}

// Contact returns how users reach the server at present. It fails if there is no relay.
func (r *Registry) Contact(ctx context.Context) (Contact, error) {
	hostKey, err := r.hostKey()
	if err != nil {
		return Contact{}, err
	}
	relays, err := r.db.Relays(ctx)
	if err != nil {
		return Contact{}, err
	}
	if len(relays) == 0 {
		return Contact{}, hint.New("this server has no relay for a bundle to point at",
			"start it with: tw serve, or tw serve --join CODE")
	}
	contact := Contact{HostKey: hostKey}
	contact.Serial, err = r.db.RelaySerial(ctx)
	if err != nil {
		return Contact{}, err
	}
	for _, relay := range relays {
		contact.Routes = append(contact.Routes, relay.Route)
		isBetter := contact.ConsoleURL == "" || contact.SelfSigned && !relay.SelfSigned
		if relay.Console && r.consoleLinks() && isBetter {
			contact.SelfSigned = relay.SelfSigned
			contact.ConsoleURL = "https://" + strings.TrimSuffix(relay.Address, ":443") + "/console/#"
		}
	}
	return contact, nil
}

// bundleFor returns a user's bundle, so far with no key.
func (c Contact) bundleFor(user string, id cred.UUID, ports []target.Mapping) *bundle.Bundle {
	return &bundle.Bundle{
		User:        user,
		UUID:        id,
		HostKey:     c.HostKey,
		Relays:      c.Routes,
		RelaySerial: c.Serial,
		Ports:       ports,
	}
}

// An issuer makes the credentials of one change.
type issuer struct {
	*Editor
	contact     Contact
	revocations revocation.List
	groups      groupTable
	checkedKeys map[string]bool   // checkedKeys has the own keys that have passed check, and so are taken.
	invites     []serverdb.Invite // invites have been issued, and wait for save.
}

func (e *Editor) newIssuer(ctx context.Context) (*issuer, error) {
	if e.recoveryErr != nil {
		return nil, e.recoveryErr
	}
	contact, err := e.Contact(ctx)
	if err != nil {
		return nil, err
	}
	revocations, err := e.revoked.Read()
	if err != nil {
		return nil, err
	}
	groups, err := e.groupTable(ctx)
	if err != nil {
		return nil, err
	}
	return &issuer{Editor: e, contact: contact, revocations: revocations, groups: groups, checkedKeys: make(map[string]bool)}, nil
}

var errKeyRevoked = hint.Misuse(hint.New("that key is revoked", "ask for a new one"))

// check reports whether c can be issued, and keeps its key from being issued twice.
func (i *issuer) check(ctx context.Context, c Credential) error {
	switch c.Kind {
	case Certificate:
		return nil // It needs no key line.
	case OwnKey:
		if err := i.claimKey(ctx, c.Key); err != nil {
			return err
		}
	}
	return i.keys.CheckAppendable()
}

func (i *issuer) claimKey(ctx context.Context, key ssh.PublicKey) error {
	const ownKeyHint = "each user and device needs a key of their own"
	text := sshkey.Text(key)
	owner, err := i.db.UserWithKey(ctx, text)
	if err == nil {
		return hint.Wrap(fmt.Errorf("a user with that key %w (%s)", ErrExists, owner.Name), ownKeyHint)
	}
	if !errors.Is(err, serverdb.ErrNotFound) {
		return err
	}
	if len(i.file.Lookup(key)) > 0 || i.checkedKeys[text] {
		return hint.Wrap(fmt.Errorf("a user with that key %w", ErrExists), ownKeyHint)
	}
	if i.revocations.Revokes(key) {
		return errKeyRevoked
	}
	i.checkedKeys[text] = true
	return nil
}

// issue returns a device that has a new UUID and credential, and what to hand over for it. It stores nothing.
func (i *issuer) issue(to serverdb.User, name string, c Credential, ports []target.Mapping) (serverdb.Device, Handover, error) {
	user := to.Name
	device := serverdb.Device{Name: name, Created: i.now(), UUID: cred.NewUUID()}
	b := i.contact.bundleFor(user, device.UUID, ports)
	switch c.Kind {
	case Certificate:
		device.Auth = serverdb.ByCertificate
		return device, Handover{User: user, Bundle: b}, nil

	case Invite:
		device.Auth = serverdb.ByInvite
		return device, i.invite(user, name, c.InviteFor, suitsConsole(to, ports)), nil

	case OwnKey:
		b.PublicKey = c.Key

	case NewKey, ProtectedKey:
		signer, private, err := sshkey.NewProtected(keyfile.Comment(user), c.Passphrase)
		if err != nil {
			return serverdb.Device{}, Handover{}, err
		}
		b.PublicKey = signer.PublicKey()
		b.PrivateKey = private
	}
	device.Auth = serverdb.ByKey
	device.Key = sshkey.Text(b.PublicKey)
	return device, Handover{User: user, Bundle: b}, nil
}

func (i *issuer) invite(name, device string, lifetime time.Duration, forConsole bool) Handover {
	code := &codes.Invite{
		Relays:  i.contact.Routes,
		HostKey: ssh.FingerprintSHA256(i.contact.HostKey),
		UUID:    cred.NewUUID(),
		Secret:  rand.Text(),
	}
	expires := i.now().Add(lifetime).UTC().Truncate(time.Millisecond)
	i.invites = append(i.invites, serverdb.Invite{
		UUID:       code.UUID,
		Name:       name,
		Device:     device,
		SecretHash: cred.HashSecret(code.Secret),
		Expires:    expires,
	})
	handover := Handover{User: name, Invite: code, InviteExpires: expires, ForConsole: forConsole}
	if forConsole && i.contact.ConsoleURL != "" {
		handover.SelfSigned = i.contact.SelfSigned
		handover.Link = i.contact.ConsoleURL + code.String()
	}
	return handover
}

// save stores records, leases, events and the invites that have been issued, all or none.
func (i *issuer) save(ctx context.Context, records []serverdb.User, leases []serverdb.Lease, events ...audit.Event) error {
	if err := i.allowFormerKeys(records...); err != nil {
		return err
	}
	return i.db.Transact(ctx, func(tx *serverdb.DB) error {
		if err := tx.PutUsers(ctx, records...); err != nil {
			return err
		}
		for _, lease := range leases {
			if err := tx.PutLease(ctx, lease); err != nil {
				return err
			}
		}
		for _, invite := range i.invites {
			if err := tx.AddInvite(ctx, invite); err != nil {
				return err
			}
		}
		return tx.Record(ctx, events...)
	})
}

// allowFormerKeys lets the keys of records log in again, if they were those of users who have been revoked or rotated.
func (i *issuer) allowFormerKeys(records ...serverdb.User) error {
	var entries []revocation.Entry
	for _, record := range records {
		for _, key := range keysOf(record) {
			entries = append(entries, revocation.FormerKey(ssh.FingerprintSHA256(key)))
		}
	}
	return i.RemoveRevocations(entries...)
}
