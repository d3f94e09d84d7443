package codes

import (
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

var joinKind = kind{
	prefix:  "twjoin",
	name:    "a join code",
	command: "tw serve --join",
	source:  "make one on the relay with: tw create server NAME",
}

// A Join pins a relay and lets one server join it, once.
type Join struct {
	relayaddr.Endpoint
	HostKey string // HostKey is the fingerprint of the relay's SSH key.
	Server  string // Server is the name that the server has on the relay.
	UUID    cred.UUID
	Secret  string // Secret is sent only inside SSH, so a proxy that intercepts TLS cannot join in the server's place.
}

// String returns the code as people pass it on.
func (c Join) String() string {
	return joinKind.format(payload{
		relays:  []relayaddr.Route{{Endpoint: c.Endpoint, Server: c.Server}},
		hostKey: c.HostKey,
		uuid:    c.UUID,
		secret:  c.Secret,
	})
}

// IsJoin reports whether text has a join code in it, even a damaged one.
func IsJoin(text string) bool {
	return joinKind.appearsIn(text)
}

// ParseJoin finds a join code in text, even if a mail program has wrapped or quoted it.
func ParseJoin(text string) (Join, error) {
	p, err := joinKind.parse(text)
	if err != nil {
		return Join{}, err
	}
	route := p.relays[0]
	return Join{
		Endpoint: route.Endpoint,
		HostKey:  p.hostKey,
		Server:   route.Server,
		UUID:     p.uuid,
		Secret:   p.secret,
	}, nil
}
