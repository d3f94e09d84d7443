package codes

import (
	"encoding/json"

	"github.com/tw-tunnel/tw/internal/cred/oidc/registration"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

var loginKind = kind{
	prefix:  "twlogin",
	name:    "a login link",
	command: "tw login",
	source:  "the server's operator prints it with: tw export login-link",
}

// A Login pins a server and its relays, and names the provider at which its users sign on. It is not a secret.
// Its payload has a zero UUID, and Client as JSON in place of a secret.
type Login struct {
	Relays  []relayaddr.Route
	HostKey string // HostKey is the fingerprint of the server's host key.
	Client  registration.Client
}

// String returns the code of a login link.
func (c Login) String() string {
	clientJSON, _ := json.Marshal(c.Client) // A struct of strings always marshals.
	return loginKind.format(payload{relays: c.Relays, hostKey: c.HostKey, secret: string(clientJSON)})
}

// IsLogin reports whether text has a login link's code in it, even a damaged one.
func IsLogin(text string) bool {
	return loginKind.appearsIn(text)
}

// ParseLogin finds a login link's code in text.
func ParseLogin(text string) (Login, error) {
	p, err := loginKind.parse(text)
	if err != nil {
		return Login{}, err
	}
	login := Login{Relays: p.relays, HostKey: p.hostKey}
	if err := json.Unmarshal([]byte(p.secret), &login.Client); err != nil {
		return Login{}, errDamaged
	}
	if err := registration.CheckURL(login.Client.Issuer); err != nil {
		return Login{}, errDamaged
	}
	return login, nil
}
