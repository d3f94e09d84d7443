//go:build js && wasm

package main

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"syscall/js"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/console/jsbridge"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

var errUnreadableKey = errors.New("the key cannot be read")

// A credential is what a person has brought to the page, which knows it as a Code, a RelayList or a Bundle.
type credential struct {
	Kind    string            `json:"kind,omitempty"` // Kind is "invite", "login" or "relays". A bundle has none.
	Relays  []relayaddr.Route `json:"relays"`
	HostKey string            `json:"hostKey"`
	UUID    cred.UUID         `json:"uuid,omitzero"`

	Secret     string `json:"secret,omitempty"`
	Serial     int64  `json:"serial"`
	User       string `json:"user,omitempty"`
	PrivateKey string `json:"privateKey,omitempty"`
}

// parseCode(text) finds an invite, a login link or a relay update in text.
func parseCode(args []js.Value) (js.Value, error) {
	code, err := findCode(args[0].String())
	if err != nil {
		return undefined, err
	}
	return parsedJSON(json.Marshal(code))
}

func findCode(text string) (credential, error) {
	switch {
	case codes.IsRelayUpdate(text):
		return parseRelayUpdate(text)
	case codes.IsInvite(text):
		return parseInvite(text)
	case codes.IsLogin(text):
		return parseLogin(text)
	default:
		return credential{}, errors.New(
			"this is neither an invite nor a login link nor a relay update: they have twinvite, twlogin or twrelays in them")
	}
}

func parseInvite(text string) (credential, error) {
	c, err := codes.ParseInvite(text)
	return credential{Kind: "invite", Relays: c.Relays, HostKey: c.HostKey, UUID: c.UUID, Secret: c.Secret}, err
}

func parseRelayUpdate(text string) (credential, error) {
	update, err := codes.ParseRelayUpdate(text)
	if err != nil {
		return credential{}, err
	}
	hostKey := ssh.FingerprintSHA256(update.HostKey)
	return credential{Kind: "relays", Relays: update.Routes, HostKey: hostKey, Serial: update.Serial}, nil
}

func parseLogin(text string) (credential, error) {
	login, err := codes.ParseLogin(text)
	if err != nil {
		return credential{}, err
	}
	client, err := json.Marshal(login.Client)
	return credential{Kind: "login", Relays: login.Relays, HostKey: login.HostKey, Secret: string(client)}, err
}

// readBundle(bytes) returns a Bundle.
func readBundle(args []js.Value) (js.Value, error) {
	b, err := bundle.Parse(jsbridge.BytesToGo(args[0]))
	if err != nil {
		return undefined, err
	}
	if b.PrivateKey == nil {
		return undefined, errors.New("this bundle has no key of its own, so only tw can use it: ask for an invite")
	}
	return parsedJSON(json.Marshal(credential{
		Relays:     b.Relays,
		HostKey:    ssh.FingerprintSHA256(b.HostKey),
		UUID:       b.UUID,
		User:       b.User,
		PrivateKey: string(b.PrivateKey),
	}))
}

// readKey(text, passphrase) returns the seed of an Ed25519 private key, followed by its public key. It returns
// undefined if the key is encrypted and the passphrase is empty.
func readKey(args []js.Value) (js.Value, error) {
	text := []byte(args[0].String())
	passphrase := []byte(args[1].String())

	key, err := ssh.ParseRawPrivateKey(text)
	if _, encrypted := errors.AsType[*ssh.PassphraseMissingError](err); encrypted {
		if len(passphrase) == 0 {
			return undefined, nil
		}
		key, err = ssh.ParseRawPrivateKeyWithPassphrase(text, passphrase)
	}
	if err != nil {
		return undefined, errors.Join(errUnreadableKey, err)
	}
	private, ok := key.(*ed25519.PrivateKey)
	if !ok {
		return undefined, errUnreadableKey
	}
	return jsbridge.BytesToJS(*private), nil
}
