package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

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
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// Enrol turns an invite into a bundle, which it saves in cfg.Dir, and returns that file's path. It enrols the key in
// cfg.Identity, or else a new one, which never leaves this machine. It keeps trying until ctx ends or the server
// refuses. After a crash, and with an invite that this folder has used, it is safe to call again.
func Enrol(ctx context.Context, cfg Config, invite string) (path string, _ error) {
	code, err := codes.ParseInvite(invite)
	if err != nil {
		return "", err
	}
	if cfg.Dir == "" {
		return "", errors.New("enrolling needs a state folder")
	}
	e := &enrolment{Client: newClient(cfg), code: code, mark: cred.HashSecret(code.Secret)[:16], shelf: clientdir.Bundles(cfg.Dir)}
	if err := safefile.MakeDir(string(e.shelf)); err != nil {
		return "", err
	}
	unlock, err := safefile.Lock(ctx, filepath.Join(string(e.shelf), ".lock"))
	if err != nil {
		return "", err
	}
	defer unlock()
	for _, item := range e.shelf.List() {
		if item.Invite == e.mark {
			return item.Path, nil
		}
	}
	e.bundle, e.relays = &bundle.Bundle{UUID: code.UUID}, code.Relays
	if err := cmp.Or(e.loadSettings(), e.loadKey()); err != nil {
		return "", err
	}
	if path, err = e.persist(ctx); err == nil || isFinal(err) {
		os.Remove(e.keyFile())
	}
	return path, err
}

// persist tries until ctx ends or there is a final answer.
func (e *enrolment) persist(ctx context.Context) (path string, _ error) {
	for wait := new(wait.Backoff); ; {
		path, err := e.attempt(ctx)
		if err == nil || isFinal(err) {
			return path, err
		}
		if e.setSession(nil, err); !wait.Wait(ctx) {
			return "", fmt.Errorf("not enrolled yet: %w", err)
		}
	}
}

type enrolment struct {
	*Client
	code    codes.Invite
	mark    string // by which a bundle is known to have come of this invite
	shelf   clientdir.BundleStore
	key     ssh.Signer
	private []byte // nil for the user's own key
}

// keyFile holds a new key from before the server hears of it, so that a lost answer can be asked for again.
func (e *enrolment) keyFile() string { return filepath.Join(string(e.shelf), "enrolling-"+e.mark) }

func (e *enrolment) loadKey() (err error) {
	if e.cfg.Identity != "" {
		e.key, err = identity.Load(e.cfg.Identity, e.cfg.Passphrase)
		return err
	}
	if e.key, err = sshkey.LoadOrMake(e.keyFile()); err == nil {
		e.private, err = safefile.Read(e.keyFile(), sshkey.MaxKeyFile)
	}
	return err
}

func (e *enrolment) attempt(ctx context.Context) (path string, _ error) {
	w, err := e.dial(ctx)
	what, next := "invite: it has been used, has lapsed or was withdrawn, or has not reached the relay yet",
		"ask the server's operator, who can see which with tw list users, and make another with: tw rotate user NAME --invite"
	if e.token != "" {
		what, next = "sign-on", "ask the server's operator, whose logs say why"
	}
	if errors.Is(err, vless.Refused) {
		return "", final{hint.New("the relay refuses this "+what, next)}
	} else if err != nil {
		return "", err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, keepalive.Handshake, tunnel.ErrSlow)
	defer cancel()
	stream, err := openStream(ctx, w)
	if err != nil {
		return "", err
	}
	login, err := tunnel.LogIn(ctx, stream, "invite", e.code.HostKey, e.key)
	if err != nil {
		return "", explain(err)
	}
	defer func() { _, _ = login.Close(), login.Wait() }()
	defer context.AfterFunc(ctx, func() { login.Close() })()
	go login.RejectChannels()
	go ssh.DiscardRequests(login.Requests)

	ok, answer, err := login.SendRequest(tunnel.RequestEnrol, true, []byte(e.code.Secret))
	switch reason := tunnel.Reason(answer); {
	case err != nil:
		return "", errors.New("the connection was lost")
	case !ok && reason.Final():
		return "", final{hint.Wrap(reason, next)}
	case !ok:
		return "", reason
	}
	if path, err = e.save(answer); err != nil {
		return "", err
	}
	_, _, _ = login.SendRequest(tunnel.RequestEnrolled, true, nil) // if it is lost, the invite lapses by itself
	return path, nil
}

func (e *enrolment) save(answer []byte) (path string, _ error) {
	var got tunnel.Enrolment
	err := json.Unmarshal(answer, &got)
	if got.Version > tunnel.Version {
		return "", hint.Upgrade("the server's answer")
	}
	hostKey, keyErr := sshkey.ParsePublic(got.HostKey)
	if err != nil || keyErr != nil || ssh.FingerprintSHA256(hostKey) != e.code.HostKey {
		return "", errors.New("the server's answer is malformed")
	}
	b := &bundle.Bundle{
		User: got.User, UUID: got.UUID, HostKey: hostKey, Relays: e.code.Relays, Ports: got.Ports,
		PublicKey: e.key.PublicKey(), PrivateKey: e.private, Invite: e.mark,
	}
	text, err := b.Marshal()
	if err == nil {
		b, err = bundle.Parse(text) // checks the name, which becomes a file's
	}
	if err != nil {
		return "", err
	}
	item, err := e.shelf.Put(b)
	return item.Path, err
}
