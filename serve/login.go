package serve

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

type identityKey struct{}

// logIn runs the SSH handshake, which ctx bounds. Unless that begins a session, it closes w and returns nil.
func (s *Server) logIn(ctx context.Context, w wire, a arrival) *session {
	attempt := s.newAttempt(a)
	attempt.log.Debug("SSH handshake begun", "user", a.user)
	var l login
	err := netio.During(ctx, w, func() (err error) {
		if attempt.invited, err = s.access.IsInvite(ctx, a.uuid); err != nil {
			return err
		}
		attempt.invited = attempt.invited || a.signOn
		l.conn, l.offers, l.requests, err = ssh.NewServerConn(w, attempt.config(ctx))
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
	if a.door != "" {
		a.user = who.name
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
	invited bool // it can only enrol: it has an invite's UUID, or a token
	keys    int  // how many have been tried
	refused bool // a refusal has been logged
}

func (s *Server) newAttempt(a arrival) *attempt {
	return &attempt{server: s, arrival: a, log: s.log.With("address", a.from, "relay", a.via())}
}

func (t *attempt) config(ctx context.Context) *ssh.ServerConfig {
	config := &ssh.ServerConfig{
		Config:                  tunnel.Algorithms(),
		ServerVersion:           tunnel.SSHVersion,
		PublicKeyAuthAlgorithms: []string{ssh.KeyAlgoED25519, ssh.KeyAlgoSKED25519},
		MaxAuthTries:            t.server.settings.MaxAuthAttempts,
		PublicKeyCallback: func(meta ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
			return t.checkKey(ctx, meta, key)
		},
	}
	config.RekeyThreshold = cmp.Or(t.server.rekeyAfter, tunnel.LeaveRekeying)
	config.AddHostKey(t.server.hostKey)
	return config
}

func (t *attempt) checkKey(ctx context.Context, meta ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
	who := identity{key: key, sshUser: meta.User()}
	var entry *authkeys.Entry
	var no *refusal
	switch t.keys++; {
	case t.keys > t.server.settings.MaxAuthAttempts: // x/crypto gives keys that are only offered a budget of their own
		no = &refusal{tunnel.Denied, errors.New("too many attempts")}
	case t.invited && !sshkey.IsEd25519(key):
		no = &refusal{tunnel.Denied, errors.New("an invite enrols only a plain Ed25519 key")}
	case t.door != "":
		who, no = t.atDoor(ctx, meta.User(), isKey(key))
	}
	if no == nil && !t.invited {
		who, entry, no = t.admit(ctx, who)
	}
	if no != nil {
		t.refuse(key, no.detail)
		return nil, &ssh.BannerError{Err: no.reason, Message: no.reason.Banner()}
	}
	granted := &ssh.Permissions{ExtraData: map[any]any{identityKey{}: who}}
	if entry != nil && entry.Touchless && !entry.Authority {
		granted.Extensions = map[string]string{"no-touch-required": ""}
	}
	return granted, nil
}

// admit is what every way in has in common: layer 2, and the limits. It completes who.
func (t *attempt) admit(ctx context.Context, who identity) (identity, *authkeys.Entry, *refusal) {
	s := t.server
	entry, no := s.judgeNow(t.arrival, who)
	if no != nil {
		return who, nil, no
	}
	who.name = display.Clip(cmp.Or(entry.Principal, access.Owner(entry), t.user, access.NameOf(entry)), 128)
	lease, err := s.access.Records().OpenLease(ctx, who.name)
	switch {
	case err == nil:
		who.lease = &lease
	case !errors.Is(err, serverdb.ErrNotFound) || t.door != "":
		return who, nil, &refusal{tunnel.Unavailable, fmt.Errorf("look for a lease: %w", err)}
	}
	if !s.awaitTurn(who) {
		return who, nil, &refusal{tunnel.InUse, tunnel.InUse}
	}
	if !s.hasRoom() {
		return who, nil, &refusal{tunnel.Busy, errors.New("max_sessions is reached")}
	}
	return who, entry, nil
}

// refuse reports a refused attempt. key is nil if none was offered.
func (t *attempt) refuse(key ssh.PublicKey, why error) {
	t.refused = true
	fingerprint, reason := "", display.Clip(why.Error(), 200)
	if key != nil {
		fingerprint = sshkey.Fingerprint(key)
	}
	t.log.Warn("login refused", "user", t.user, "fingerprint", fingerprint, "reason", reason)
	t.server.trail.add(audit.Event{Kind: audit.LoginRefused, User: t.user, Address: t.from.Addr().String(), Detail: strings.TrimSpace(reason + " " + fingerprint)})
}
