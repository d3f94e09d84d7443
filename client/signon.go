package client

import (
	"context"
	"errors"
	"io"

	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/cred/oidc"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
)

// SignOn has the user sign on at the provider that a login link names, and enrols a new key with the token. It saves
// the bundle in cfg.Dir, and returns that file's path. show is given the address to open in a browser. For a browser
// on another machine, the address at which it ends up is read as a line of pasted.
func SignOn(ctx context.Context, cfg Config, link string, show func(address string), pasted io.Reader) (path string, err error) {
	code, err := codes.ParseLogin(link)
	if err != nil {
		return "", err
	}
	if cfg.Dir == "" {
		return "", errors.New("signing on needs a state folder")
	}
	e, err := newEnrolment(cfg, code.Relays, code.HostKey)
	if err != nil {
		return "", err
	}
	e.key, e.privateKey, err = sshkey.New("")
	if err != nil {
		return "", err
	}
	source := &oidc.Source{Client: code.Client, HTTP: e.dialer.carriers.HTTPClient()}
	token, err := source.Obtain(ctx, oidc.Nonce(e.key.PublicKey()), show, pasted)
	if err != nil {
		return "", err
	}
	e.dialer.token = token
	e.secret = token
	e.relayRefusal = errors.New("the relay refuses this sign-on")
	e.refusalHint = "ask the server's operator, whose logs say why"
	return e.run(ctx)
}
