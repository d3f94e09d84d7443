package relaydir

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/roster"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/text/names"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// CodeLifetime is how long a join code can be used.
const CodeLifetime = 24 * time.Hour

// Why a server may not log in.
var (
	ErrCodeUsed   = errors.New("the join code has been used by another server")
	ErrCodeLapsed = errors.New("the join code has lapsed")
	ErrCodeWrong  = errors.New("the join code is not valid at this relay")
)

// A Server is one that has joined, or has been given a code.
type Server struct {
	Name    string    `json:"name"`
	UUID    cred.UUID `json:"uuid"`
	Created time.Time `json:"created"`
	HostKey string    `json:"host_key,omitempty"`    // pinned at join
	Secret  string    `json:"secret_hash,omitempty"` // until then
	Lapses  time.Time `json:"lapses,omitzero"`

	Restored bool `json:"restored,omitempty"` // see [Folder.Restored]
}

func (s *State) byUUID(id cred.UUID) *Server {
	if i := slices.IndexFunc(s.Servers, func(server Server) bool { return server.UUID == id }); i >= 0 {
		return &s.Servers[i]
	}
	return nil
}

func (s *State) index(name string) int {
	return slices.IndexFunc(s.Servers, func(server Server) bool { return server.Name == name })
}

// CreateServer returns a join code. For a server that has not joined yet, it takes the place of the earlier code.
func (f Folder) CreateServer(ctx context.Context, name string) (codes.Join, error) {
	code := codes.Join{Server: name, UUID: cred.NewUUID(), Secret: rand.Text()}
	if err := names.CheckServer(name); err != nil {
		return code, err
	}
	return code, f.update(ctx, func(state *State) error {
		if i := state.index(name); i >= 0 {
			if state.Servers[i].HostKey != "" {
				return hint.Wrap(fmt.Errorf("server %q has joined already", name), "pick another name, or remove it with: tw revoke server "+name)
			}
			state.Servers = slices.Delete(state.Servers, i, i+1)
		}
		key, err := sshkey.Load(f.File(sshkey.HostKeyFile))
		if err != nil {
			return err
		}
		code.Endpoint = relayaddr.Endpoint{Address: state.Address, Path: state.Path, Pin: state.Pin}
		code.HostKey = ssh.FingerprintSHA256(key.PublicKey())
		now := time.Now().UTC().Truncate(time.Second)
		state.Servers = append(state.Servers, Server{
			Name: name, UUID: code.UUID, Created: now, Secret: cred.HashSecret(code.Secret), Lapses: now.Add(CodeLifetime),
		})
		return f.editRoster(func(r *roster.Roster) bool { return r.Apply(name, relaylink.Change{}) })
	})
}

// ErrNoServer says that no server goes by a name.
var ErrNoServer = errors.New("there is no server")

// RevokeServer removes a server and its users' UUIDs.
func (f Folder) RevokeServer(ctx context.Context, name string) error {
	return f.update(ctx, func(state *State) error {
		i := state.index(name)
		if i < 0 {
			return hint.Wrap(fmt.Errorf("%w %q", ErrNoServer, name), "see which exist with: tw list servers")
		}
		state.Servers = slices.Delete(state.Servers, i, i+1)
		return f.editRoster(func(r *roster.Roster) bool { return r.Remove(name) })
	})
}

// Login lets in the server with that UUID, which has proved that it holds key. If it has not joined yet, it must
// know its code's secret, and key is pinned from then on.
func (f Folder) Login(ctx context.Context, id cred.UUID, key ssh.PublicKey, joinSecret string) error {
	text := sshkey.Text(key)
	if state, err := f.State(); err != nil || state.byUUID(id) != nil && state.byUUID(id).HostKey == text {
		return err
	}
	return f.update(ctx, func(state *State) error {
		switch server := state.byUUID(id); {
		case server == nil:
			return ErrCodeWrong
		case server.HostKey == text:
		case server.HostKey != "":
			return ErrCodeUsed
		case server.Secret != cred.HashSecret(joinSecret):
			return ErrCodeWrong
		case time.Now().After(server.Lapses):
			return ErrCodeLapsed
		default:
			server.HostKey, server.Secret, server.Lapses = text, "", time.Time{}
		}
		return nil
	})
}
