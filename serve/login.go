package serve

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/pipe"

	"github.com/tw-tunnel/tw/internal/audit"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/names"
	"github.com/tw-tunnel/tw/internal/tunnel"
)

// A refusal is why a key may not be logged in: what its holder is told, and what the operator is.
type refusal struct {
	reason tunnel.Reason
	detail error
}

// judge is layer 2's one check of a login. It is made at each attempt, at each forward and at each re-check.
func judge(file *authkeys.File, a arrival, key ssh.PublicKey, now time.Time) (*authkeys.Entry, *refusal) {
	entry, err := file.Match(key, a.from.Addr(), now)
	switch {
	case errors.Is(err, authkeys.ErrNotListed):
		return nil, &refusal{tunnel.UnknownKey, err}
	case errors.Is(err, authkeys.ErrExpired):
		return nil, &refusal{tunnel.Expired, err}
	case err != nil:
		return nil, &refusal{tunnel.Denied, err}
	}
	if owner := access.Owner(entry); owner != "" && a.user != "" && !strings.EqualFold(owner, a.user) {
		return nil, &refusal{tunnel.WrongUser, fmt.Errorf("the key is that of %q", names.Clip(owner, 64))}
	}
	return entry, nil
}

// judgeNow is judge with the file as it is on disk.
func (s *Server) judgeNow(a arrival, key ssh.PublicKey) (*authkeys.Entry, *refusal) {
	file, err := s.access.Keys().Read()
	if err != nil {
		return nil, &refusal{tunnel.Unavailable, err}
	}
	return judge(file, a, key, time.Now())
}

// An identity is who a finished handshake has proved to be.
type identity struct {
	key  ssh.PublicKey
	name string
}

type identityKey struct{}

// logIn runs the SSH handshake, which ctx bounds. If that fails, it closes w and returns nil.
func (s *Server) logIn(ctx context.Context, w wire, a arrival) *session {
	attempt := &attempt{server: s, arrival: a, log: s.log.With("address", a.from, "relay", a.via())}
	attempt.log.Debug("SSH handshake begun", "user", a.user)
	var l login
	err := pipe.During(ctx, w, func() (err error) {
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
	return newSession(s, a, l.conn.Permissions.ExtraData[identityKey{}].(identity), l, w)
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
	keys    int  // how many have been tried
	refused bool // a refusal has been logged
}

func (t *attempt) config() *ssh.ServerConfig {
	config := &ssh.ServerConfig{
		Config:                  tunnel.Algorithms(),
		ServerVersion:           tunnel.SSHVersion,
		PublicKeyAuthAlgorithms: []string{ssh.KeyAlgoED25519},
		MaxAuthTries:            t.server.settings.MaxAuthAttempts,
		PublicKeyCallback:       t.checkKey,
	}
	config.RekeyThreshold = t.server.rekeyAfter
	config.AddHostKey(t.server.hostKey)
	return config
}

func (t *attempt) checkKey(_ ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
	entry, no := t.server.judgeNow(t.arrival, key)
	switch t.keys++; {
	case t.keys > t.server.settings.MaxAuthAttempts: // x/crypto gives keys that are only offered a budget of their own
		no = &refusal{tunnel.Denied, errors.New("too many attempts")}
	case no == nil && !t.server.makeRoom():
		no = &refusal{tunnel.Busy, errors.New("max_sessions is reached")}
	}
	if no != nil {
		t.refuse(key, no.detail)
		return nil, &ssh.BannerError{Err: no.reason, Message: no.reason.Banner()}
	}
	who := identity{key, names.Clip(cmp.Or(access.Owner(entry), t.user, access.NameOf(entry)), 128)}
	return &ssh.Permissions{ExtraData: map[any]any{identityKey{}: who}}, nil
}

// refuse reports a refused attempt. key is nil if none was offered.
func (t *attempt) refuse(key ssh.PublicKey, why error) {
	t.refused = true
	fingerprint, reason := "", names.Clip(why.Error(), 200)
	if key != nil {
		fingerprint = ssh.FingerprintSHA256(key)
	}
	t.log.Warn("login refused", "user", t.user, "fingerprint", fingerprint, "reason", reason)
	t.server.trail.add(audit.Event{Kind: audit.LoginRefused, User: t.user, Address: t.from.Addr().String(), Detail: strings.TrimSpace(reason + " " + fingerprint)})
}
