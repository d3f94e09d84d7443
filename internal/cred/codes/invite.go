package codes

import (
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

var inviteKind = kind{
	prefix:  "twinvite",
	name:    "an invite",
	command: "tw connect",
	source:  "the server's operator makes one with: tw create user NAME --invite",
}

// An Invite pins a server, and lets one machine enrol a key there.
type Invite struct {
	Relays  []relayaddr.Route
	HostKey string    // HostKey is the fingerprint of the server's host key.
	UUID    cred.UUID // UUID passes the relay, and is good only for enrolling.
	Secret  string    // Secret is sent only inside SSH, so the relay never has it.
}

// String returns the invite as people pass it on.
func (c Invite) String() string {
	return inviteKind.format(payload{relays: c.Relays, hostKey: c.HostKey, uuid: c.UUID, secret: c.Secret})
}

// IsInvite reports whether text has an invite in it, even a damaged one.
func IsInvite(text string) bool {
	return inviteKind.appearsIn(text)
}

// ParseInvite finds an invite in text, even if a mail program has wrapped or quoted it.
func ParseInvite(text string) (Invite, error) {
	p, err := inviteKind.parse(text)
	if err != nil {
		return Invite{}, err
	}
	return Invite{Relays: p.relays, HostKey: p.hostKey, UUID: p.uuid, Secret: p.secret}, nil
}
