package access

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/bundle"
	"github.com/tw-tunnel/tw/internal/hint"
	"github.com/tw-tunnel/tw/internal/keypair"
	"github.com/tw-tunnel/tw/internal/names"
	"github.com/tw-tunnel/tw/internal/ports"
	"github.com/tw-tunnel/tw/internal/store"
	"github.com/tw-tunnel/tw/internal/vless"
)

const (
	maxPorts = 256
	maxNote  = 200
)

// ErrExists says that a name is taken.
var ErrExists = errors.New("exists already")

// A Request describes a user to make.
type Request struct {
	Name    string
	Ports   []ports.Mapping
	Expires time.Time // zero: never
	Note    string
}

// Deliver is handed a new bundle, the only copy of its private key, before anything is granted.
// If it fails, nothing changes.
type Deliver func(*bundle.Bundle) error

// CheckName reports whether a new user could be called name.
func (a *Access) CheckName(ctx context.Context, name string) error {
	if err := names.CheckUser(name); err != nil {
		return hint.Misuse(err)
	}
	u, err := a.User(ctx, name)
	switch {
	case errors.Is(err, ErrNoUser), err == nil && u.State == StateRevoked:
		return nil
	case err != nil:
		return err
	}
	return hint.Wrap(fmt.Errorf("user %q %w", u.Name, ErrExists),
		"pick another name; or change its ports with tw edit user, or its bundle with tw rotate user")
}

// ReadPorts reads ports and service names as they were typed, and checks that a user could be granted them.
func (a *Access) ReadPorts(typed ...string) ([]ports.Mapping, error) {
	list, err := a.Settings().Services.Parse(typed...)
	if err == nil {
		err = a.checkPorts(list)
	}
	return list, hint.Misuse(err)
}

func (a *Access) checkPorts(list []ports.Mapping) error {
	if len(list) == 0 || len(list) > maxPorts {
		return hint.Wrap(fmt.Errorf("a user needs from 1 to %d ports", maxPorts), "name one, such as 5432")
	}
	for _, m := range list {
		if !m.Valid() || !m.IsLoopback() && !ports.Allowed(a.Settings().AllowTargets).Admits(m.Target, netip.Addr{}) {
			return hint.Wrap(fmt.Errorf("%s is neither on this host's loopback address nor in allow_targets", m.Target),
				fmt.Sprintf("name the port alone; or, for another host, add to tw.toml: allow_targets = [%q]", m.Host))
		}
	}
	return nil
}

func checkNote(note string) error {
	if len(note) > maxNote || names.Printable(note) != note {
		return hint.Wrap(errors.New("the note is too long, or has a control character"), fmt.Sprintf("write one line of up to %d bytes", maxNote))
	}
	return nil
}

func checkExpiry(end time.Time) error {
	if !end.IsZero() && !end.After(time.Now()) {
		return hint.New("the expiry is in the past", "name a later one")
	}
	return nil
}

// Create makes a user with a new key and UUID.
func (a *Access) Create(ctx context.Context, req Request, deliver Deliver) (Outcome, error) {
	return a.change(ctx, audit.UserCreated, req.Name, func(ctx context.Context, e *edit) error {
		if err := cmp.Or(a.CheckName(ctx, req.Name), hint.Misuse(cmp.Or(a.checkPorts(req.Ports), checkExpiry(req.Expires), checkNote(req.Note)))); err != nil {
			return err
		}
		row := store.User{Name: req.Name, State: store.Making, Note: req.Note, Created: time.Now()}
		list := ports.Assign(req.Ports)
		key, err := e.issue(ctx, &row, list, deliver)
		if err != nil {
			return err
		}
		row.Ports = ports.Join(list)
		row.Lines = authkeys.NewEntry(key, req.Name+ownerSuffix).WithPermits(permits(list)).WithExpiry(req.Expires).Text
		if err := a.db.PutUser(ctx, row); err != nil {
			return err
		}
		if err := e.rewrite(nil, []string{row.Lines}); err != nil {
			return err
		}
		return e.finishMaking(ctx)
	})
}

// Rotate gives a user a new key and UUID, with the same rights. Every earlier bundle stops working.
func (a *Access) Rotate(ctx context.Context, name string, deliver Deliver) (Outcome, error) {
	return a.change(ctx, audit.UserRotated, name, func(ctx context.Context, e *edit) error {
		h, err := e.findMade(ctx, name, "rotate")
		if err != nil {
			return err
		}
		key, err := e.issue(ctx, h.row, h.describe(nil, time.Now()).Ports, deliver)
		if err != nil {
			return err
		}
		var lines []string
		for _, entry := range h.lines() {
			lines = append(lines, entry.WithKey(key).Text)
		}
		h.row.Lines = joinLines(lines)
		if err := e.rewrite(h.entries, nil); err != nil {
			return err
		}
		if err := a.db.PutUser(ctx, *h.row); err != nil || h.row.State != store.Active {
			return err
		}
		return e.rewrite(nil, lines)
	})
}

// issue gives row a new key and UUID, in memory, and delivers the bundle that holds them.
func (e *edit) issue(ctx context.Context, row *store.User, list []ports.Mapping, deliver Deliver) (ssh.PublicKey, error) {
	ways, err := e.Ways(ctx)
	if err != nil {
		return nil, err
	}
	if len(ways) == 0 {
		return nil, hint.New("this server has no relay for a bundle to point at", "start it with: tw serve, or tw serve --join CODE")
	}
	host, err := keypair.Load(filepath.Join(e.dir, keypair.HostKeyFile))
	if err != nil {
		return nil, err
	}
	signer, private, err := keypair.New(row.Name + ownerSuffix)
	if err != nil {
		return nil, err
	}
	row.UUID, row.Key = vless.NewUUID(), keypair.Text(signer.PublicKey())
	return signer.PublicKey(), deliver(&bundle.Bundle{
		User: row.Name, UUID: row.UUID, HostKey: host.PublicKey(), Relays: ways, Ports: list, PrivateKey: private,
	})
}

func permits(list []ports.Mapping) []authkeys.Permit {
	all := make([]authkeys.Permit, len(list))
	for i, m := range list {
		all[i] = authkeys.Permit{Host: m.Host, Port: m.Port}
	}
	return all
}
