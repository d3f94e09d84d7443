package client

import (
	"context"
	"errors"
	"io"

	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/cred/oidc"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/clientdir"
)

// SignOn has the user sign on at the provider that a login link names, and enrols a new key with the token. It saves
// the bundle in cfg.Dir, and returns that file's path. show is given the address to open in a browser. For a browser
// on another machine, the address at which it ends up is read as a line of pasted.
func SignOn(ctx context.Context, cfg Config, link string, show func(address string), pasted io.Reader) (path string, _ error) {
	code, err := codes.ParseLogin(link)
	if err != nil {
		return "", err
	}
	if cfg.Dir == "" {
		return "", errors.New("signing on needs a state folder")
	}
	e := &enrolment{Client: newClient(cfg), shelf: clientdir.Bundles(cfg.Dir)}
	if err := e.loadSettings(); err != nil {
		return "", err
	}
	if e.key, e.private, err = sshkey.New(""); err != nil {
		return "", err
	}
	source := &oidc.Source{Client: code.Client, HTTP: e.dialer.HTTPClient()}
	if e.token, err = source.Obtain(ctx, oidc.Nonce(e.key.PublicKey()), show, pasted); err != nil {
		return "", err
	}
	e.code, e.bundle, e.relays = codes.Invite{Relays: code.Relays, HostKey: code.HostKey, Secret: e.token}, new(bundle.Bundle), code.Relays
	return e.persist(ctx)
}
