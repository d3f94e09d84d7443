package codes

import (
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

var invite = kind{"twinvite", "an invite", "tw connect", "the server's operator makes one with: tw create user NAME --invite"}

// An Invite pins a server, and lets one machine enrol a key there.
type Invite struct {
	Relays  []relayaddr.Route
	HostKey string    // the fingerprint of the server's
	UUID    cred.UUID // good for nothing but reaching the server to enrol
	Secret  string    // sent only inside SSH, so the relay never has it
}

// String returns the invite as people pass it on.
func (c Invite) String() string { return invite.write(c) }

// IsInvite reports whether text has what is meant as an invite, whole or not.
func IsInvite(text string) bool { return invite.find(text) != nil }

// ParseInvite finds an invite in text, as [ParseJoin] does a join code.
func ParseInvite(text string) (Invite, error) { return invite.read(text) }
