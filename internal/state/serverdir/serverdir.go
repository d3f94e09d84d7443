// Package serverdir opens a server's state folder, and wires up the parts that work on it. The server, the commands,
// the dashboard, the doctor and backups all start here. It decides nothing itself.
package serverdir

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/account"
	"github.com/tw-tunnel/tw/internal/access/ceiling"
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/access/relays"
	"github.com/tw-tunnel/tw/internal/access/request"
	"github.com/tw-tunnel/tw/internal/access/settings"
	"github.com/tw-tunnel/tw/internal/access/signon"
	"github.com/tw-tunnel/tw/internal/access/token"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred/oidc"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// A Dir is a server's state folder, opened. Goroutines may share it, and other processes may have it open too.
type Dir struct {
	Path     string
	DB       *serverdb.DB
	Settings *settings.Settings

	Access   *access.Registry
	Parser   request.Parser
	Leases   *lease.Leases
	Tokens   *token.Tokens
	Relays   *relays.Relays
	Accounts *account.CA
	People   *signon.People

	// Provider returns the sign-on provider, as the settings name it at the first call.
	Provider func() (*oidc.Source, error)
}

// Exists reports whether a server has run in path.
func Exists(path string) bool { return serverdb.Exists(path) }

// Open opens a folder in which a server has run. Changes reach that server, if it is running, over its command socket.
// The caller must close the result.
func Open(ctx context.Context, path string) (*Dir, error) {
	if !Exists(path) {
		return nil, hint.Wrap(fmt.Errorf("no server has run in %s", path),
			"run this on the protected host, with its server's --dir; or start one with: tw serve")
	}
	db, err := openDB(ctx, path)
	if err != nil {
		return nil, err
	}
	d := &Dir{Path: path, DB: db}
	if err := d.wire(ctx, d.applyOverSocket); err != nil {
		db.Close()
		return nil, err
	}
	return d, nil
}

// Apply is how a server acts on a change, as access.Config describes it.
type Apply = func(context.Context, access.Changed) (access.Result, error)

// Start is [Open] for the server itself, which is starting with those settings. The folder must exist, but may be new.
func Start(ctx context.Context, path string, started config.Settings, apply Apply) (*Dir, error) {
	db, err := openDB(ctx, path)
	if err != nil {
		return nil, err
	}
	if err := settings.RecordStart(ctx, db, started); err != nil {
		db.Close()
		return nil, err
	}
	d := &Dir{Path: path, DB: db}
	if err := d.wire(ctx, apply); err != nil {
		db.Close()
		return nil, err
	}
	return d, nil
}

// OpenUnpacked is [Open] for a backup that has just been unpacked, with its authorized_keys inside it. It drops the
// setting that names another key file: that file is not this backup's to touch, and would have nobody held back.
func OpenUnpacked(ctx context.Context, path string) (*Dir, error) {
	d, err := Open(ctx, path)
	if err != nil {
		return nil, err
	}
	if d.Settings.Get().AuthorizedKeys != "" {
		if err := d.Settings.Unset(ctx, "authorized_keys"); err != nil {
			d.Close()
			return nil, err
		}
	}
	d.wireAccess(filepath.Join(path, keyfile.DefaultName), d.applyOverSocket)
	return d, nil
}

func openDB(ctx context.Context, path string) (*serverdb.DB, error) {
	var db *serverdb.DB
	err := safefile.WithReserve(path, func() (err error) {
		db, err = serverdb.Open(ctx, path, time.Now)
		return err
	})
	return db, err
}

// Close closes the database. Closing twice is harmless.
func (d *Dir) Close() error { return d.DB.Close() }

func (d *Dir) wire(ctx context.Context, apply Apply) error {
	var err error
	d.Settings, err = settings.Open(ctx, d.Path, d.DB)
	if err != nil {
		return err
	}
	d.Provider = sync.OnceValues(d.newProvider)
	d.wireAccess(cmp.Or(d.Settings.Get().AuthorizedKeys, filepath.Join(d.Path, keyfile.DefaultName)), apply)
	return nil
}

func (d *Dir) wireAccess(keyFile string, apply Apply) {
	d.Access = access.New(access.Config{
		Dir:            d.Path,
		DB:             d.DB,
		Keys:           keyfile.New(keyFile),
		Now:            time.Now,
		Allowlist:      func() target.Allowlist { return d.Settings.Get().AllowTargets },
		AccountCeiling: func() ceiling.Accounts { return d.Settings.Get().AccountCeiling() },
		HostKey:        d.hostKey,
		Apply:          apply,
	})
	d.Parser = request.Parser{
		Registry: d.Access,
		Services: func() target.Services { return d.Settings.Get().Services },
	}
	d.Leases = lease.New(d.Parser, d.leasePolicy)
	d.Tokens = token.New(d.DB, time.Now)
	d.Relays = relays.New(d.Access)
	d.Accounts = account.NewCA(d.Access, d.Path)
	d.People = signon.New(d.Parser, d.verifyToken, d.signOnPolicy)
}

func (d *Dir) hostKey() (ssh.PublicKey, error) {
	signer, err := sshkey.Load(filepath.Join(d.Path, sshkey.HostKeyFile))
	if err != nil {
		return nil, err
	}
	return signer.PublicKey(), nil
}

func (d *Dir) leasePolicy() lease.Policy {
	s := d.Settings.Get()
	return lease.Policy{MaxDuration: s.MaxLease.Value(), MaxOpen: s.MaxLeases, MeshDoor: s.MeshAddress != ""}
}

func (d *Dir) signOnPolicy() signon.Policy {
	s := d.Settings.Get()
	return signon.Policy{RolesClaim: s.SSORolesClaim, TTL: s.SSOTTL.Value(), Ports: s.SSORules.Ports}
}

func (d *Dir) newProvider() (*oidc.Source, error) {
	s := d.Settings.Get()
	if s.SSOIssuer == "" || s.SSOClientID == "" {
		return nil, hint.New("single sign-on is not set up",
			"set sso_issuer and sso_client_id in tw.toml, and restart the server")
	}
	dialer, err := s.Dialer()
	if err != nil {
		return nil, err
	}
	client := oidc.Client{Issuer: s.SSOIssuer, ID: s.SSOClientID, Scopes: s.SSOScopes}
	return &oidc.Source{Client: client, HTTP: dialer.HTTPClient()}, nil
}

func (d *Dir) verifyToken(ctx context.Context, token, nonce, rolesClaim string) (oidc.Person, error) {
	provider, err := d.Provider()
	if err != nil {
		return oidc.Person{}, err
	}
	return provider.Verify(ctx, token, nonce, rolesClaim)
}
