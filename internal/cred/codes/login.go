package codes

import (
	"encoding/json"

	"github.com/tw-tunnel/tw/internal/cred/oidc"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

var login = kind{"twlogin", "a login link", "tw login", "the server's operator prints it with: tw export login-link"}

// A Login pins a server and its relays, and names the provider at which its users sign on. It is no secret.
// It is written as an invite with no UUID, whose secret is the client in JSON.
type Login struct {
	Relays  []relayaddr.Route
	HostKey string // the fingerprint of the server's
	Client  oidc.Client
}

// String returns the code of a login link.
func (c Login) String() string {
	client, _ := json.Marshal(c.Client) // it has nothing that could fail
	return login.write(Invite{Relays: c.Relays, HostKey: c.HostKey, Secret: string(client)})
}

// ParseLogin finds a login link's code in text.
func ParseLogin(text string) (Login, error) {
	read, err := login.read(text)
	c := Login{Relays: read.Relays, HostKey: read.HostKey}
	if err == nil && (json.Unmarshal([]byte(read.Secret), &c.Client) != nil || oidc.CheckURL(c.Client.Issuer) != nil) {
		err = errDamaged
	}
	return c, err
}
