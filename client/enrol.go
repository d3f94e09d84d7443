package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/cred/identity"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/state/clientdir"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

const askForInvite = "ask the server's operator, who can see which with tw list users, " +
	"and make another with: tw rotate user NAME --invite"

var errInviteRefused = errors.New(
	"the relay refuses this invite: it has been used, has lapsed or was withdrawn, or has not reached the relay yet")

// Enrol turns an invite into a bundle, which it saves in cfg.Dir, and returns that file's path. It enrols the key in
// cfg.Identity, or else a new one, which never leaves this machine. After a crash, and with an invite that this folder
// has used, it is safe to call again.
//
// It keeps trying until ctx ends, when the error matches [ErrOffline], or until it is refused. For an invite that has
// been used, has expired or was withdrawn, the error matches [ErrRevoked].
func Enrol(ctx context.Context, cfg Config, invite string) (path string, err error) {
	code, err := codes.ParseInvite(invite)
	if err != nil {
		return "", err
	}
	if cfg.Dir == "" {
		return "", errors.New("enrolling needs a state folder")
	}
	e, err := newEnrolment(cfg, code.Relays, code.HostKey)
	if err != nil {
		return "", err
	}
	e.dialer.uuid = code.UUID
	e.secret = code.Secret
	e.inviteID = cred.HashSecret(code.Secret)[:16]
	e.relayRefusal = mark(errInviteRefused, ErrRevoked)
	e.refusalHint = askForInvite

	if path, ok := e.savedBundle(); ok {
		return path, nil
	}
	if cfg.Identity != "" {
		e.key, err = identity.Load(cfg.Identity, cfg.Passphrase)
		if err != nil {
			return "", err
		}
	}
	return e.useInvite(ctx)
}

// An enrolment shows a secret to a server, which then accepts a key and answers with the rest of a bundle.
type enrolment struct {
	log     *slog.Logger
	store   clientdir.BundleStore
	dialer  relayDialer
	relays  []relayaddr.Route
	hostKey string // This is the fingerprint of the server's host key.

	secret   string // This is the invite's secret, or the sign-on token.
	inviteID string // A bundle records it, to show which invite it came from. It is empty for a sign-on.

	signOn *tunnel.SignOn // It is nil for an invite.

	key        ssh.Signer
	privateKey []byte // It goes into the bundle, and is nil for the user's own key.

	relayRefusal error  // It is reported if the relay refuses.
	refusalHint  string // It goes with a refusal by the relay or the server.
}

// newEnrolment loads the settings, and writes nothing. The caller adds the secret and the key.
func newEnrolment(cfg Config, relays []relayaddr.Route, hostKey string) (*enrolment, error) {
	settings, err := cfg.settings()
	if err != nil {
		return nil, err
	}
	carriers, err := settings.Dialer()
	if err != nil {
		return nil, err
	}
	return &enrolment{
		log:     cfg.logger(),
		store:   clientdir.Bundles(cfg.Dir),
		dialer:  relayDialer{carriers: carriers},
		relays:  clientdir.RelaysForCode(cfg.Dir, hostKey, relays),
		hostKey: hostKey,
	}, nil
}

// savedBundle returns the path of the bundle that an earlier call has made of this invite.
func (e *enrolment) savedBundle() (path string, ok bool) {
	for _, item := range e.store.List() {
		if item.Invite == e.inviteID {
			return item.Path, true
		}
	}
	return "", false
}

// useInvite enrols under a file lock, so that two processes with one invite end up with one bundle.
func (e *enrolment) useInvite(ctx context.Context) (path string, err error) {
	if err := safefile.MakeDir(string(e.store)); err != nil {
		return "", err
	}
	unlock, err := safefile.Lock(ctx, filepath.Join(string(e.store), ".lock"))
	if err != nil {
		return "", err
	}
	defer unlock()
	if path, ok := e.savedBundle(); ok {
		return path, nil
	}

	// A new key is on disk before the server hears of it, so that a lost answer can be asked for again.
	keyFile := filepath.Join(string(e.store), "enrolling-"+e.inviteID)
	if e.key == nil {
		if err := e.loadOrMakeKey(keyFile); err != nil {
			return "", err
		}
	}
	path, err = e.run(ctx)
	// A server that has answered in a newer format has enrolled the key, which an upgraded tw will need.
	refused := isFinal(err) && !errors.Is(err, errNewerAnswer)
	if err == nil || refused {
		_ = safefile.Remove(keyFile) // There is none if the user has brought a key.
	}
	return path, err
}

func (e *enrolment) loadOrMakeKey(file string) error {
	key, err := sshkey.LoadOrMake(file)
	if err != nil {
		return err
	}
	text, err := safefile.Read(file, sshkey.MaxKeyFile)
	if err != nil {
		return err
	}
	e.key = key
	e.privateKey = text
	return nil
}

// run tries until it has saved a bundle, an error is final, or ctx ends.
func (e *enrolment) run(ctx context.Context) (path string, err error) {
	var backoff wait.Backoff
	for {
		path, err := e.attempt(ctx)
		if err == nil || isFinal(err) {
			return path, classify(err)
		}
		logRetry(e.log, err)
		if !backoff.Wait(ctx) {
			return "", fmt.Errorf("not enrolled yet: %w", classify(err))
		}
	}
}

func (e *enrolment) attempt(ctx context.Context) (path string, err error) {
	r, err := e.dialer.dial(ctx, relayaddr.Known{Current: e.relays})
	if errors.Is(err, vless.Refused) {
		return "", final(hint.Wrap(e.relayRefusal, e.refusalHint))
	}
	if err != nil {
		return "", err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, keepalive.Handshake, tunnel.ErrSlow)
	defer cancel()
	stream, err := r.OpenStream(ctx)
	if err != nil {
		return "", err
	}
	login, err := tunnel.LogIn(ctx, stream, "invite", e.hostKey, e.key)
	if err != nil {
		return "", explain(err)
	}
	defer closeLogin(login)
	stop := context.AfterFunc(ctx, func() { login.Close() })
	defer stop()
	go login.RejectChannels()
	go ssh.DiscardRequests(login.Requests)
	return e.exchange(login)
}

// exchange shows the secret, saves the server's answer as a bundle, and confirms that it has.
func (e *enrolment) exchange(login *tunnel.Login) (path string, err error) {
	answer, err := e.request(login)
	if err != nil {
		return "", err
	}
	b, err := e.bundleOf(answer)
	if err != nil {
		return "", err
	}
	item, err := e.store.Put(b)
	if err != nil {
		return "", localError{error: err}
	}
	_, _, _ = login.SendRequest(tunnel.RequestEnrolled, true, nil) // If this is lost, the invite expires by itself.
	return item.Path, nil
}

// request returns the server's answer, or its refusal as an error.
func (e *enrolment) request(login *tunnel.Login) ([]byte, error) {
	if e.signOn != nil {
		answer, err := e.requestSignOn(login)
		if !errors.Is(err, errors.ErrUnsupported) {
			return answer, err
		}
	}
	ok, answer, err := login.SendRequest(tunnel.RequestEnrol, true, []byte(e.secret))
	if err != nil {
		return nil, errLost
	}
	if ok {
		return answer, nil
	}
	reason := tunnel.Reason(answer)
	if reason.Final() {
		return nil, final(hint.Wrap(reason, e.refusalHint))
	}
	return nil, reason
}

// bundleOf checks the server's answer, and makes a bundle of it.
func (e *enrolment) bundleOf(answer []byte) (*bundle.Bundle, error) {
	var got tunnel.Enrolment
	err := json.Unmarshal(answer, &got)
	if got.Version > tunnel.Version { // This comes before err, since a newer answer may have another shape.
		return nil, errNewerAnswer
	}
	if err != nil {
		return nil, errMalformedAnswer
	}
	hostKey, err := sshkey.ParsePublic(got.HostKey)
	if err != nil || ssh.FingerprintSHA256(hostKey) != e.hostKey {
		return nil, errMalformedAnswer
	}
	isUnknown := func(m target.Mapping) bool { return !m.Valid() }
	b := &bundle.Bundle{
		User:       got.User,
		UUID:       got.UUID,
		HostKey:    hostKey,
		Relays:     e.relays,
		Ports:      slices.Concat(got.Ports, slices.DeleteFunc(got.MorePorts, isUnknown)),
		PublicKey:  e.key.PublicKey(),
		PrivateKey: e.privateKey,
		Invite:     e.inviteID,
	}
	text, err := b.Marshal()
	if err != nil {
		return nil, err
	}
	return bundle.Parse(text) // Parsing checks the user's name, which becomes that of a file.
}
