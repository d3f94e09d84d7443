// Package tunnel is what a client and a server say to each other inside SSH.
//
// A forward is a plain direct-tcpip channel, or between two tw ends, as package stripe has it. A direct-tcpip channel
// to the reserved host [ControlHost] is served inside the server and carries an [Event] per line as JSON. Its first
// event is [EventAccess]. Readers skip the event types and fields that they do not know; [Version] rises only for
// a change that they could not skip.
//
// A refused login is explained in an SSH banner, as [Reason.Banner] writes it.
package tunnel

import (
	"math"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

const (
	// Version is that of the events.
	Version = 1

	// SSHVersion is the identification string of both ends.
	SSHVersion = "SSH-2.0-tw"

	// ControlHost is the destination of the event stream.
	ControlHost = "tw-control"

	// DirectTCPIP is the channel type of a forward (RFC 4254, section 7.2).
	DirectTCPIP = "direct-tcpip"

	// MaxEvent is the length of the longest event line.
	MaxEvent = 1 << 20

	// Warning is how long before its end a user is told.
	Warning = 5 * time.Minute

	// Drain is how long a stopping process lets open forwards finish, which leaves it time to exit within 2 s.
	Drain = 1500 * time.Millisecond
)

// Algorithms returns the algorithms of every SSH connection: those that x/crypto considers sound.
func Algorithms() ssh.Config {
	sound := ssh.SupportedAlgorithms()
	return ssh.Config{KeyExchanges: sound.KeyExchanges, Ciphers: sound.Ciphers, MACs: sound.MACs}
}

// LeaveRekeying is the threshold for a server's side, which leaves it to the client to start each key exchange.
// x/crypto can block for good, even on a closed connection, if the peer ignores an exchange that it has started.
const LeaveRekeying = math.MaxInt64

// directTCPIP is the payload of a request for a direct-tcpip channel, in the order of RFC 4254.
type directTCPIP struct {
	Host       string
	Port       uint32
	OriginHost string
	OriginPort uint32
}

// EncodeTarget returns the payload that asks for a forward to t.
func EncodeTarget(t target.Target) []byte {
	return ssh.Marshal(directTCPIP{Host: t.Host, Port: uint32(t.Port)}) //nolint:gosec // A port fits in 32 bits.
}

// DecodeTarget reads what [EncodeTarget] or a stock client has sent. The result comes from a peer, and may not be
// valid: a port that is too large becomes 65536.
func DecodeTarget(payload []byte) (target.Target, error) {
	var request directTCPIP
	if err := ssh.Unmarshal(payload, &request); err != nil {
		return target.Target{}, err
	}
	return target.Target{Kind: target.TCP, Host: request.Host, Port: int(min(request.Port, 1<<16))}, nil
}

// The requests with which a user gets into an account on the host. A refusal has its reason as text.
const (
	RequestAccounts = "accounts@tw" // the answer is a JSON list
	RequestCertify  = "certify@tw"  // has a [Certify]; the answer is a certificate, as ssh-keygen writes one
	RequestHostKey  = "host-key@tw" // has a target in JSON; the answer is the fingerprint of its sshd
)

// Certify asks for a certificate for a key, given as "ssh-ed25519 AAAA...".
type Certify struct {
	Account string `json:"account"`
	Key     string `json:"key"`
}

// Under an invite's UUID or a sign-on token, any key logs in, and can then make only these requests.
const (
	// RequestEnrol has the invite's secret, or the token. The answer is an [Enrolment] in JSON, or on failure a [Reason].
	RequestEnrol = "enrol@tw"

	// RequestEnrolled says that the answer is saved, and the invite can go.
	RequestEnrolled = "enrolled@tw"
)

// An Enrolment is what makes a bundle of an enrolled key.
type Enrolment struct {
	Version int               `json:"version"`
	User    string            `json:"user"`
	UUID    cred.UUID         `json:"uuid"`
	HostKey string            `json:"host_key"`
	Relays  []relayaddr.Route `json:"relays"`
	Ports   []target.Mapping  `json:"ports"`
}

// The types of event.
const (
	EventAccess = "access" // what the user may reach: first, and after each change
	EventEnding = "ending" // access ends within [Warning]
	EventNotice = "notice" // a line from the operator
	EventClosed = "closed" // the session is about to end
)

// An Event is one line of the event stream.
type Event struct {
	Version int    `json:"version"`
	Type    string `json:"type"`

	Ports   []target.Mapping  `json:"ports,omitempty"`
	Expires time.Time         `json:"expires,omitzero"`
	Relays  []relayaddr.Route `json:"relays,omitempty"`

	Reason  Reason `json:"reason,omitempty"`
	Message string `json:"message,omitempty"`
}
