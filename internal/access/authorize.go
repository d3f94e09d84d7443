package access

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/access/pending"
	"github.com/tw-tunnel/tw/internal/access/revocation"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// Rules are the files of layer 2 as they were at one time. The zero Rules must not be used.
type Rules struct {
	Keys    *authkeys.File
	Revoked revocation.List
	Pending []pending.Removal
	Now     time.Time
}

// Rules reads the files afresh.
func (r *Registry) Rules() (Rules, error) {
	// A removal stops being pending only once the other files show it, so it is read before them.
	removals, err := r.pending.List()
	if err != nil {
		return Rules{}, err
	}
	keys, err := r.keys.Read()
	if err != nil {
		return Rules{}, err
	}
	revoked, err := r.revoked.Read()
	if err != nil {
		return Rules{}, err
	}
	return Rules{Keys: keys, Revoked: revoked, Pending: removals, Now: r.now()}, nil
}

// A Login is a key that wants in, with what is known of where it comes from.
type Login struct {
	Key  ssh.PublicKey
	From netip.Addr

	ViaRelay bool
	// Name is whose UUID or lease the connection came under. It is empty if that has no name, or there was none.
	Name string
	// SSHUser is the name that the client has sent. It counts only as a certificate's principal, and not via a relay.
	SSHUser string
}

// A Refusal is why someone may not log in: Reason is what they are told, and Err what the operator is.
type Refusal struct {
	Reason tunnel.Reason
	Err    error
}

// Refuse returns a [Refusal].
func Refuse(reason tunnel.Reason, err error) error { return &Refusal{Reason: reason, Err: err} }

func (r *Refusal) Error() string   { return r.Err.Error() }
func (r *Refusal) Unwrap() []error { return []error{r.Reason, r.Err} }

// ReasonOf returns what to tell a user of err. An error that has no reason is the server's own trouble.
func ReasonOf(err error) tunnel.Reason {
	if reason, ok := errors.AsType[tunnel.Reason](err); ok {
		return reason
	}
	return tunnel.Unavailable
}

// ErrOnRevocationList is the cause of a [Refusal] for a key that the revocation list has.
var ErrOnRevocationList = errors.New("it is listed in the file " + revocation.FileName)

// Authorize is layer 2's one check of a login. The server makes it at each attempt, at each forward, and whenever
// rights may have changed. It returns the line that lets the login in, or a [Refusal].
func (r Rules) Authorize(login Login) (*authkeys.Entry, error) {
	if r.Revoked.Revokes(login.Key) {
		return nil, Refuse(tunnel.Revoked, ErrOnRevocationList)
	}
	if err := r.checkNames(login); err != nil {
		return nil, err
	}
	attempt := authkeys.Login{From: login.From, Time: r.Now, User: login.SSHUser}
	if login.ViaRelay {
		attempt.User = login.Name
		attempt.Known = true
	}
	entry, err := r.Keys.Match(login.Key, attempt)
	switch {
	case errors.Is(err, authkeys.ErrNotListed):
		return nil, Refuse(tunnel.UnknownKey, err)
	case errors.Is(err, authkeys.ErrExpired):
		return nil, Refuse(tunnel.Expired, err)
	case err != nil:
		return nil, Refuse(tunnel.Denied, err)
	}

	// x/crypto takes a certificate's word that no touch is needed. sshd wants the authority's line to agree.
	if waivesTouch(login.Key) && !entry.Touchless {
		return nil, Refuse(tunnel.Denied, errors.New("the certificate waives the touch, and its authority's line does not"))
	}
	owner := keyfile.Owner(entry)
	bothNamed := !entry.Authority && owner != "" && login.Name != ""
	if bothNamed && !strings.EqualFold(owner, login.Name) {
		return nil, Refuse(tunnel.WrongUser, fmt.Errorf("the key is that of %q", display.Clip(owner, 64)))
	}
	return entry, nil
}

// checkNames refuses a login that is revoked or being removed under any name that it goes by.
func (r Rules) checkNames(login Login) error {
	names := []string{login.Name}
	cert, isCertificate := login.Key.(*ssh.Certificate)
	if isCertificate {
		names = append(names, cert.ValidPrincipals...)
	}
	lines := r.Keys.Lookup(login.Key)
	for _, entry := range lines {
		names = append(names, keyfile.NameOf(entry), keyfile.DevicePathOf(entry))
	}

	for _, removal := range r.Pending {
		if !Covers(removal, login.Key, names...) {
			continue
		}
		if removal.Kind == pending.SuspendUser {
			return Refuse(tunnel.Suspended, errors.New("the user is suspended"))
		}
		return Refuse(tunnel.Revoked, errors.New("it is revoked"))
	}
	mayMatch := isCertificate || len(lines) > 0 // Any other key is refused as unknown.
	if mayMatch && (slices.ContainsFunc(names, r.Revoked.RevokesUser) || !isCertificate && r.Revoked.IsFormer(login.Key)) {
		return Refuse(tunnel.Revoked, ErrOnRevocationList)
	}
	if isCertificate {
		return r.checkIssued(cert, login.ViaRelay)
	}
	return nil
}

func waivesTouch(key ssh.PublicKey) bool {
	cert, ok := key.(*ssh.Certificate)
	if !ok || cert.Key.Type() != ssh.KeyAlgoSKED25519 {
		return false
	}
	_, waived := cert.Extensions["no-touch-required"]
	return waived
}

// These errors say why a forward is refused. They are meant for the user.
var (
	ErrNotGranted = errors.New("it is not among this user's ports")
	ErrNotAllowed = errors.New("it is neither on the server's loopback address nor in its allow_targets")
	ErrNoService  = errors.New("the server no longer has that service")
)

// Permissions are where a session may forward: what its key line grants, within what the server allows.
// The zero value permits nothing.
type Permissions struct {
	Entry     *authkeys.Entry
	Allowlist target.Allowlist
	Services  target.Services
}

// Check is the one check of a forward. The server makes it when the forward is asked for, for each address that its
// name has, and whenever rights may have changed. ip is zero while the name is not resolved.
func (p Permissions) Check(t target.Target, ip netip.Addr) error {
	if p.Entry == nil || !keyfile.Allows(p.Entry, t) {
		return ErrNotGranted
	}
	return p.CheckDial(t, ip)
}

// CheckDial is the part of [Permissions.Check] that holds for every user. For a service with a backend, ip is the backend's.
func (p Permissions) CheckDial(t target.Target, ip netip.Addr) error {
	if t.Kind.IsService() {
		if !p.Services.Defines(t) {
			return ErrNoService
		}
		if !t.Kind.HasBackend() { // Only tw.toml can say where these lead.
			return nil
		}
		t = p.Services[t.Host].Backend
	}
	if !p.Allowlist.Allows(t, ip) {
		return ErrNotAllowed
	}
	return nil
}

// PortsOf returns the ports that a client should open, for the user whom entry has let in.
func (r *Registry) PortsOf(ctx context.Context, name string, entry *authkeys.Entry) []target.Mapping {
	record, _ := r.db.User(ctx, name) // Without a record, each target gets its usual local port.
	return keyfile.Mappings(entry, record.Ports)
}

// WhyGone explains, for the user who was logged in with key, why that key no longer lets them in.
func (r *Registry) WhyGone(ctx context.Context, name string, key ssh.PublicKey) tunnel.Reason {
	record, err := r.db.User(ctx, name)
	if errors.Is(err, serverdb.ErrNotFound) {
		return tunnel.Revoked
	}
	if err != nil {
		return tunnel.UnknownKey
	}
	if record.State == serverdb.Suspended || record.State == serverdb.Removed {
		return tunnel.Suspended
	}
	if !record.HasAuth(serverdb.ByCertificate) && record.DeviceWithKey(sshkey.Text(key)) == nil {
		return tunnel.Rotated
	}
	return tunnel.Revoked
}
