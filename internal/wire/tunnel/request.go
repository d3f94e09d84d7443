package tunnel

import (
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// With these global SSH requests, a user logs in to an account on a host behind the server. The reply to a refused
// request is the reason, as text.
const (
	// RequestAccounts asks which accounts the user may have. The reply is a JSON list.
	RequestAccounts = "accounts@tw"

	// RequestCertify carries a [Certify] in JSON. The reply is a certificate, as ssh-keygen writes one.
	RequestCertify = "certify@tw"

	// RequestHostKey carries a target in JSON. The reply is the fingerprint of that target's sshd.
	RequestHostKey = "host-key@tw"

	// RequestHostPublicKey is like RequestHostKey, but the reply is the key itself, as in "ssh-ed25519 AAAA...". A server of
	// the first release refuses it.
	RequestHostPublicKey = "host-public-key@tw"
)

// RequestVouch is a global SSH request that carries a [Vouch] in JSON. The reply is [VouchSigned] or [VouchLocal]. If neither
// holds, the request is refused.
const RequestVouch = "vouch@tw"

// A Vouch asks what the server knows of the certificate that an RDP desktop has shown through a forward.
type Vouch struct {
	Target target.Target `json:"target"`
	Chain  [][]byte      `json:"chain"` // Chain is in DER, and starts with the desktop's own certificate.
}

// These are the replies to [RequestVouch].
const (
	// VouchSigned says that an authority which the server trusts has issued the certificate for the desktop's host.
	VouchSigned = "signed"

	// VouchLocal says that the desktop is on the server's own host, so that no network lies between the two.
	VouchLocal = "local"
)

// Certify asks for a certificate that lets a key log in to an account.
type Certify struct {
	Account string `json:"account"`
	Key     string `json:"key"` // Key has the form "ssh-ed25519 AAAA...".
}

// A client that came with an invite's UUID or a sign-on token may log in with any key. It can then make only these
// global SSH requests.
const (
	// RequestEnrol carries the invite's secret, or the token. The reply is an [Enrolment] in JSON, or on failure
	// a [Reason].
	RequestEnrol = "enrol@tw"

	// RequestEnrolled says that the client has saved the reply, so that the server can delete the invite.
	RequestEnrolled = "enrolled@tw"
)

// An Enrolment is all that a client needs, beside the key that it has enrolled, to make a bundle.
type Enrolment struct {
	Version int               `json:"version"`
	User    string            `json:"user"`
	UUID    cred.UUID         `json:"uuid"`
	HostKey string            `json:"host_key"`
	Relays  []relayaddr.Route `json:"relays"`
	Ports   []target.Mapping  `json:"ports"`

	// MorePorts has those of other kinds than TCP, where the first release does not look.
	MorePorts []target.Mapping `json:"more_ports,omitempty"`
}
