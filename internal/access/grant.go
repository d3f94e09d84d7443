package access

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"
	"unicode/utf8"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/text/names"
)

// A Grant says who may reach what, with which credential, and until when. Users, leases and people who sign on are all
// made of one.
type Grant struct {
	Name       string
	Credential Credential
	Ports      []target.Mapping
	Accounts   []string  // The server signs certificates for these accounts on its host.
	Groups     []string  // The user has the ports and accounts of these groups too.
	Device     string    // Device names the device of someone who signs on, if their client has said.
	Expires    time.Time // The zero time means never.
	Note       string
	Limits     Limits

	// Kind says how the user comes to be, and so which of the next two fields is set.
	Kind    serverdb.UserKind
	Lease   serverdb.Lease // Lease is stored with a user of the kind Leased.
	Subject string         // Subject is who the provider says that a user of the kind SignedOn is.
}

// A CredentialKind says how a user gets a key.
type CredentialKind uint8

// These are the kinds of credential.
const (
	NewKey       CredentialKind = iota // tw makes a key, and puts it into the bundle.
	ProtectedKey                       // tw makes a key, and encrypts it with the Passphrase.
	OwnKey                             // The user has the private half of Key.
	Invite                             // The user's machine makes a key and enrols it, within InviteFor.
	Certificate                        // An authority certifies a key, and that authority's line has the ports.
)

// DefaultInviteLifetime is how long an invite lasts unless another duration is asked for.
const DefaultInviteLifetime = 24 * time.Hour

// A Credential is how a user is to prove who they are. Only the field that its kind names is used.
type Credential struct {
	Kind       CredentialKind
	Passphrase []byte
	Key        ssh.PublicKey
	InviteFor  time.Duration
}

// ErrTwoCredentials says that more than one kind of credential was asked for.
var ErrTwoCredentials = hint.Misuse(hint.New("a user has one way to prove who they are",
	"choose one of an invite, their own key, a certificate, or a passphrase for a new key"))

// MaxNote is the most characters in a note or a notice.
const MaxNote = 200

// checkTerms checks what a grant gives, as opposed to whom. An error is the asker's mistake.
func (r *Registry) checkTerms(g Grant) error {
	if err := r.checkPortsAndExpiry(g); err != nil {
		return err
	}
	if err := CheckNote(g.Note); err != nil {
		return err
	}
	return r.checkAccounts(g.Accounts, nil)
}

func (r *Registry) checkPortsAndExpiry(g Grant) error {
	if g.Credential.Kind == Certificate {
		if len(g.Groups) > 0 {
			return errCertifiedMember
		}
		if len(g.Ports) > 0 || !g.Expires.IsZero() {
			return hint.New("a certificate's ports are its authority's, and it has its own end",
				"leave out the ports and the expiry; see: tw create authority --help")
		}
		return nil
	}
	if len(g.Ports) > 0 || len(g.Groups) == 0 {
		if err := r.CheckPorts(g.Ports); err != nil {
			return err
		}
	}
	return r.CheckExpiry(g.Expires)
}

// ErrPortCount says that a user would have no port and no group, or too many ports.
var ErrPortCount = hint.Wrap(fmt.Errorf("a user needs from 1 to %d ports", target.MaxPerUser), "name one, such as 5432")

// ErrNoRights is [ErrPortCount] for a user who would have no port, and to whom a group could give some.
var ErrNoRights = hint.Wrap(fmt.Errorf("%w, or a group", ErrPortCount), "name one, such as 5432; or a group from: tw list groups")

// CheckPorts reports whether a user could be granted list.
func (r *Registry) CheckPorts(list []target.Mapping) error {
	if len(list) == 0 || len(list) > target.MaxPerUser {
		return ErrPortCount
	}
	allowed := Permissions{Allowlist: r.allowlist(), Services: r.services()}
	for _, m := range list {
		if err := checkTarget(allowed, m.Target); err != nil {
			return err
		}
	}
	return nil
}

// CheckTarget returns an error if the server would not dial a target for anyone.
func (r *Registry) CheckTarget(to target.Target) error {
	return r.CheckPorts([]target.Mapping{{Target: to}})
}

func checkTarget(allowed Permissions, to target.Target) error {
	err := allowed.CheckDial(to, netip.Addr{})
	if errors.Is(err, ErrNoService) {
		return hint.Wrap(fmt.Errorf("tw.toml has no %s service called %s", to.Kind, to.Host), "name it there, under [services]")
	}
	if err == nil && to.Valid() {
		return nil
	}
	if to.Kind.HasBackend() {
		to = allowed.Services[to.Host].Backend
	}
	next := fmt.Sprintf("name the port alone; or, for another host, add to tw.toml: allow_targets = [%q]", to.Host)
	if to.Host == "udp" || to.Host == "tcp" {
		next = fmt.Sprintf("%s is read as a host's name; for the protocol, write %d/%[1]s", to.Host, to.Port)
	}
	return hint.Wrap(fmt.Errorf("%s is neither on this host's loopback address nor in allow_targets", to), next)
}

// CheckExpiry reports whether access could be granted until end. The zero time means never.
func (r *Registry) CheckExpiry(end time.Time) error {
	if !end.IsZero() && !end.After(r.now()) {
		return hint.New("the expiry is in the past", "name a later one")
	}
	return nil
}

// CheckNote reports whether note is one short line that is safe to print.
func CheckNote(note string) error {
	if utf8.RuneCountInString(note) > MaxNote || display.Printable(note) != note {
		return hint.Wrap(errors.New("the note is too long, or has a control character"),
			fmt.Sprintf("write one line of up to %d characters", MaxNote))
	}
	return nil
}

// checkAccounts reports whether a user could be given accounts. Those that they hold already pass, so that taking one
// of several away is never refused.
func (r *Registry) checkAccounts(accounts, held []string) error {
	for _, account := range accounts {
		if slices.Contains(held, account) {
			continue
		}
		if err := names.CheckAccount(account); err != nil {
			return err
		}
		if err := r.ceiling().Check(account); err != nil {
			return err
		}
	}
	return nil
}

// applyTo writes the grant's terms into a record, except for its key lines and devices. It returns all of the ports, with
// those of the groups. A limit that the grant does not set stays as it is, so that signing on again lifts none.
func (g Grant) applyTo(record *serverdb.User, groups groupTable) []target.Mapping {
	record.Groups, _ = groups.resolve(g.Groups) // They have been checked.
	in := groups.inheritance(record.Groups)
	ports := target.Assign(target.Union(g.Ports, in.ports))
	record.Ports = target.Join(ports)
	record.Accounts = g.Accounts
	record.Inherited = serverdb.Inherited{Ports: joinTargets(target.Without(in.ports, g.Ports)), Accounts: in.accounts}
	record.Note = g.Note
	record.Rate = cmp.Or(int64(g.Limits.Rate), record.Rate)
	record.MaxSessions = cmp.Or(g.Limits.MaxSessions, record.MaxSessions)
	return ports
}

// uuidExpiry has the UUID of a user who signs on expire just after the key line, so that the server can still
// tell that user why. Any other user's UUID does not expire.
func uuidExpiry(kind serverdb.UserKind, lineExpires time.Time) time.Time {
	if kind != serverdb.SignedOn || lineExpires.IsZero() {
		return time.Time{}
	}
	return lineExpires.Add(time.Second)
}

// deviceName returns the name of the first device of a new user.
func (g Grant) deviceName() string {
	if g.Kind == serverdb.SignedOn {
		return freeDeviceName(nil, g.Device)
	}
	return serverdb.DefaultDevice
}
