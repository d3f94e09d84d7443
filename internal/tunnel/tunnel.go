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
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/carrier"
	"github.com/tw-tunnel/tw/internal/names"
	"github.com/tw-tunnel/tw/internal/ports"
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

	// Drain is how long a stopping process lets open forwards finish, which leaves it time to exit within 2 s.
	Drain = 1500 * time.Millisecond
)

// Algorithms returns the algorithms of every SSH connection: those that x/crypto considers sound.
func Algorithms() ssh.Config {
	sound := ssh.SupportedAlgorithms()
	return ssh.Config{KeyExchanges: sound.KeyExchanges, Ciphers: sound.Ciphers, MACs: sound.MACs}
}

// An Open is the payload of a request for a direct-tcpip channel.
type Open struct {
	Host       string
	Port       uint32
	OriginHost string
	OriginPort uint32
}

// A Relay is one way to a server.
type Relay struct {
	carrier.Endpoint
	Server string `json:"server"` // the server's name at this relay
}

// Check reports whether each field is well formed.
func (r Relay) Check() error {
	if err := r.Endpoint.Check(); err != nil {
		return err
	}
	return names.CheckServer(r.Server)
}

// The types of event.
const (
	EventAccess = "access" // what the user may reach: first, and after each change
	EventClosed = "closed" // the session is about to end
)

// An Event is one line of the event stream.
type Event struct {
	Version int    `json:"version"`
	Type    string `json:"type"`

	Ports   []ports.Mapping `json:"ports,omitempty"`
	Expires time.Time       `json:"expires,omitzero"`
	Relays  []Relay         `json:"relays,omitempty"`

	Reason  Reason `json:"reason,omitempty"`
	Message string `json:"message,omitempty"`
}

// A Reason says why a session ends or a login is refused. It is also the error that says so in plain words.
type Reason string

// Reasons after which a client gives up.
const (
	Revoked      Reason = "revoked"
	Expired      Reason = "expired"
	Suspended    Reason = "suspended"
	Rotated      Reason = "rotated"
	UnknownKey   Reason = "unknown-key"
	WrongUser    Reason = "wrong-user"
	Denied       Reason = "denied"
	Disconnected Reason = "disconnected"
)

// Reasons after which a client tries again, as it does for those that it does not know.
const (
	Shutdown    Reason = "shutdown"
	Unavailable Reason = "unavailable"
	Busy        Reason = "busy"
)

var reasons = map[Reason]struct {
	text  string
	final bool
}{
	Revoked:      {"access was revoked", true},
	Expired:      {"access has expired", true},
	Suspended:    {"access is suspended", true},
	Rotated:      {"this bundle was revoked and replaced by a new one", true},
	UnknownKey:   {"the key is not in the server's authorized_keys: it was revoked, or never added", true},
	WrongUser:    {"the key and the UUID belong to different users", true},
	Denied:       {"the key's line in the server's authorized_keys does not allow this login", true},
	Disconnected: {"the operator has ended this session", true},
	Shutdown:     {"the server is shutting down", false},
	Busy:         {"the server has as many sessions as it allows", false},
	Unavailable:  {"the server cannot read its authorized_keys", false},
}

func (r Reason) Error() string {
	if known, ok := reasons[r]; ok {
		return known.text
	}
	return "the server says: " + names.Clip(string(r), 64)
}

// Final reports whether trying again is pointless until the operator acts.
func (r Reason) Final() bool { return reasons[r].final }

// Banner returns r as a line that both tw and a person at a stock client can read.
func (r Reason) Banner() string { return "tw: " + string(r) + ": " + r.Error() + "\n" }

// ParseBanner returns the reason in a banner, or "".
func ParseBanner(banner string) Reason {
	parts := strings.SplitN(banner, ": ", 3)
	if len(parts) != 3 || parts[0] != "tw" {
		return ""
	}
	return Reason(parts[1])
}
