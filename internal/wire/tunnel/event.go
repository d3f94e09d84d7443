package tunnel

import (
	"encoding/json"
	"time"

	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// A client opens a direct-tcpip channel to [ControlHost], which the server serves by itself. The server then sends one
// [Event] per line, as JSON, beginning with [EventAccess]. Readers skip the types and fields that they do not know.
const (
	// ControlHost is the reserved host name of the event stream.
	ControlHost = "tw-control"

	// Version is the version of the events. It rises only for a change that older readers could not skip.
	Version = 1

	// MaxEvent is the length of the longest line.
	MaxEvent = 1 << 20

	// ExpiryWarning is how long before their access expires a user is told.
	ExpiryWarning = 5 * time.Minute
)

// The types of event.
const (
	EventAccess = "access" // This is what the user may connect to. It comes first, and after each change.
	EventEnding = "ending" // Access expires within [ExpiryWarning].
	EventNotice = "notice" // The operator has sent a message.
	EventClosed = "closed" // The session is about to end.
)

// An Event is one line of the event stream. Its type decides which of the other fields are set.
type Event struct {
	Version int    `json:"version"`
	Type    string `json:"type"`

	Ports   []target.Mapping  `json:"ports,omitempty"`
	Expires time.Time         `json:"expires,omitzero"`
	Relays  []relayaddr.Route `json:"relays,omitempty"`

	// RelaySerial dates Relays, as the serial of a [relayaddr.List] does.
	RelaySerial int64 `json:"relay_serial,omitempty"`

	// Loopback is the server's netio.LoopbackID, by which a client knows that the two run on one machine.
	Loopback string `json:"loopback,omitempty"`

	// P2P says that the server makes direct paths.
	P2P bool `json:"p2p,omitempty"`

	Reason  Reason `json:"reason,omitempty"`
	Message string `json:"message,omitempty"`
}

// eventFields is an Event without its methods.
type eventFields Event

// An encodedEvent has the ports of other kinds than TCP apart, where the first release does not look.
type encodedEvent struct {
	eventFields
	MorePorts []target.Mapping `json:"more_ports,omitempty"`
}

// MarshalJSON implements json.Marshaler.
func (e Event) MarshalJSON() ([]byte, error) {
	encoded := encodedEvent{eventFields: eventFields(e)}
	encoded.Ports, encoded.MorePorts = target.SplitTCP(e.Ports)
	return json.Marshal(encoded)
}

// UnmarshalJSON implements json.Unmarshaler. It skips the ports of kinds that it does not know. It keeps what it could read
// even if it fails, so that the version of a newer event can be told.
func (e *Event) UnmarshalJSON(text []byte) error {
	var encoded encodedEvent
	err := json.Unmarshal(text, &encoded)
	*e = Event(encoded.eventFields)
	for _, m := range encoded.MorePorts {
		if m.Valid() {
			e.Ports = append(e.Ports, m)
		}
	}
	return err
}
