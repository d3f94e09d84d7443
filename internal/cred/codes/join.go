package codes

import (
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

var join = kind{"twjoin", "a join code", "tw serve --join", "make one on the relay with: tw create server NAME"}

// A Join pins a relay and lets one server join it, once.
type Join struct {
	relayaddr.Endpoint
	HostKey string // the fingerprint of the relay's SSH key
	Server  string
	UUID    cred.UUID
	Secret  string // sent only inside SSH, so a proxy that opens TLS cannot join in the server's place
}

// String returns the code as people pass it on.
func (c Join) String() string {
	return join.write(Invite{[]relayaddr.Route{{Endpoint: c.Endpoint, Server: c.Server}}, c.HostKey, c.UUID, c.Secret})
}

// IsJoin reports whether text has what is meant as a join code, whole or not.
func IsJoin(text string) bool { return join.find(text) != nil }

// ParseJoin finds a join code in text, also one that a mail program has wrapped or quoted.
func ParseJoin(text string) (Join, error) {
	c, err := join.read(text)
	if err != nil {
		return Join{}, err
	}
	return Join{c.Relays[0].Endpoint, c.HostKey, c.Relays[0].Server, c.UUID, c.Secret}, nil
}
