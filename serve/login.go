package serve

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/tw-tunnel/tw/internal/keypair"

	"github.com/tw-tunnel/tw/internal/pipe"

	"github.com/tw-tunnel/tw/internal/audit"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/names"
	"github.com/tw-tunnel/tw/internal/tunnel"
)

type identityKey struct{}

// logIn runs the SSH handshake, which ctx bounds. Unless that begins a session, it closes w and returns nil.
func (s *Server) logIn(ctx context.Context, w wire, a arrival) *session {
	attempt := &attempt{server: s, arrival: a, log: s.log.With("address", a.from, "relay", a.via())}
	attempt.log.Debug("SSH handshake begun", "user", a.user)
	var l login
	err := pipe.During(ctx, w, func() (err error) {
		if attempt.invited, err = s.access.IsInvite(ctx, a.uuid); err != nil {
			return err
		}
		l.conn, l.offers, l.requests, err = ssh.NewServerConn(w, attempt.config())
		return err
	})
	if err != nil {
		if !attempt.refused && !errors.Is(err, context.Canceled) {
			attempt.refuse(nil, fmt.Errorf("no key was proved: %w", err))
		}
		if l.conn != nil {
			l.discard()
		}
		return nil
	}
	// PublicKeyCallback also runs for keys that are only offered, so the identity is taken from here alone.
	who := l.conn.Permissions.ExtraData[identityKey{}].(identity)
	if attempt.invited {
		attempt.serveEnrolment(ctx, l, who.key)
		w.Close()
		return nil
	}
	return newSession(s, a, who, l, w)
}

// A login is an SSH connection. Its offers and requests must be read, or it hangs.
type login struct {
	conn     *ssh.ServerConn
	offers   <-chan ssh.NewChannel
	requests <-chan *ssh.Request
}

// discard lets a closed connection come to its end.
func (l login) discard() {
	go ssh.DiscardRequests(l.requests)
	for offer := range l.offers {
		_ = offer.Reject(ssh.Prohibited, "")
	}
}

// An attempt is one connection's way through authentication.
type attempt struct {
	server *Server
	arrival
	log     *slog.Logger
	invited bool // the UUID is an invite's
	keys    int  // how many have been tried
	refused bool // a refusal has been logged
}

func (t *attempt) config() *ssh.ServerConfig {
	config := &ssh.ServerConfig{
		Config:                  tunnel.Algorithms(),
		ServerVersion:           tunnel.SSHVersion,
		PublicKeyAuthAlgorithms: []string{ssh.KeyAlgoED25519, ssh.KeyAlgoSKED25519},
		MaxAuthTries:            t.server.settings.MaxAuthAttempts,
		PublicKeyCallback:       t.checkKey,
	}
	config.RekeyThreshold = t.server.rekeyAfter
	config.AddHostKey(t.server.hostKey)
	return config
}

func (t *attempt) checkKey(meta ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
	who := identity{key: key, sshUser: meta.User()}
	if t.invited && keypair.IsEd25519(key) {
		return &ssh.Permissions{ExtraData: map[any]any{identityKey{}: who}}, nil
	}
	entry, no := t.server.judgeNow(t.arrival, who)
	switch t.keys++; {
	case t.invited:
		no = &refusal{tunnel.Denied, errors.New("an invite enrols only a plain Ed25519 key")}
	case t.keys > t.server.settings.MaxAuthAttempts: // x/crypto gives keys that are only offered a budget of their own
		no = &refusal{tunnel.Denied, errors.New("too many attempts")}
	case no == nil && !t.server.makeRoom():
		no = &refusal{tunnel.Busy, errors.New("max_sessions is reached")}
	}
	if no != nil {
		t.refuse(key, no.detail)
		return nil, &ssh.BannerError{Err: no.reason, Message: no.reason.Banner()}
	}
	who.name = names.Clip(cmp.Or(entry.Principal, access.Owner(entry), t.user, access.NameOf(entry)), 128)
	granted := &ssh.Permissions{ExtraData: map[any]any{identityKey{}: who}}
	if entry.Touchless && !entry.Authority {
		granted.Extensions = map[string]string{"no-touch-required": ""}
	}
	return granted, nil
}

// refuse reports a refused attempt. key is nil if none was offered.
func (t *attempt) refuse(key ssh.PublicKey, why error) {
	t.refused = true
	fingerprint, reason := "", names.Clip(why.Error(), 200)
	if key != nil {
		fingerprint = keypair.Fingerprint(key)
	}
	t.log.Warn("login refused", "user", t.user, "fingerprint", fingerprint, "reason", reason)
	t.server.trail.add(audit.Event{Kind: audit.LoginRefused, User: t.user, Address: t.from.Addr().String(), Detail: strings.TrimSpace(reason + " " + fingerprint)})
}
