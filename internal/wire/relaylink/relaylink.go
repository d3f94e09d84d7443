// Package relaylink is what a server and its relay say to each other.
//
// The server asks in VLESS, with its own UUID, for [ControlTarget], and logs in to the relay by SSH with its host key.
// Until the relay has pinned that key, the SSH user name must be the join code's secret. All payloads are JSON.
//
//	server → relay  request [RequestHello]    [Hello], answered by the relay's
//	server → relay  channel [ChannelRoster]   a [Change], answered by a [Roster]
//	server → relay  request [RequestLeave]    forget this server and its users
//	relay → server  request [RequestChanged]  the server's part of the roster has changed
//	relay → server  request [RequestLease]    is there an open lease whose ID has this hash?
//	relay → server  request [RequestTicket]   an [Assignment]: open one more connection, and show this ticket
//	relay → server  request [RequestSession]  an [Assignment]: the connection with this ticket now carries this user
//
// For each ticket the server asks in VLESS for [DataTarget], and sends the ticket. The connection is then parked: the
// relay sends a zero byte now and then, which the server returns. After the byte 1, the user's bytes follow.
// For the http door, the server first admits the request with the byte 1, and the bytes are then [Chunked].
package relaylink

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/door"
)

// Version rises only for a change that an older peer could not ignore.
const Version = 1

// The names of requests and channels.
const (
	RequestHello    = "hello@tw"
	RequestLease    = "lease@tw"
	RequestLeave    = "leave@tw"
	RequestChanged  = "changed@tw"
	RequestTicket   = "ticket@tw"
	RequestSession  = "session@tw"
	RequestProvider = "provider@tw" // from the server: a signon.Provider
	RequestKeys     = "keys@tw"     // from the relay: send that again, with fresh keys
	ChannelRoster   = "roster@tw"
)

// The destinations that only a server's UUID may ask for.
var (
	ControlTarget = target.Target{Host: "tw.link", Port: 1}
	DataTarget    = target.Target{Host: "tw.link", Port: 2}
)

// MaxMessage is the length of the longest [Change] or [Roster].
const MaxMessage = 32 << 20

// Hello opens a link.
type Hello struct {
	Version int `json:"version"`

	// In the relay's: the doors that it has open for this server.
	GatewayPort int  `json:"gateway_port,omitempty"`
	HTTPDoor    bool `json:"http_door,omitempty"`
	Console     bool `json:"console,omitempty"`
}

// An Entry is one UUID on a server's part of the roster. One that was added by hand may have no name.
type Entry struct {
	UUID cred.UUID `json:"id"`
	Name string    `json:"name,omitempty"`
}

// A Change asks the relay to edit its roster. It is safe to repeat.
type Change struct {
	Add  []Entry     `json:"add,omitempty"`
	Drop []cred.UUID `json:"drop,omitempty"`
	Ends []End       `json:"ends,omitempty"`

	// Brief says that the server has recorded the last answer on this link, so that Exact will do.
	Brief bool `json:"brief,omitempty"`
}

// An End has the relay drop an entry by itself, also while the server is down. It is a span, in nanoseconds,
// because the two clocks may differ.
type End struct {
	UUID  cred.UUID     `json:"id"`
	After time.Duration `json:"after"`
}

// A Roster lists whom the relay admits to this server, once the change is on disk and the connections of dropped
// entries are closed. With an Error, nothing was changed and Entries says nothing.
type Roster struct {
	Entries []Entry `json:"entries"`
	Error   string  `json:"error,omitempty"`

	// Exact stands in place of Entries: they are those of the last answer, with just this change.
	Exact bool `json:"exact,omitempty"`

	// Restored says that the entries come from a backup, and so show nothing of what the relay's operator wants.
	// It is repeated until a change says Brief.
	Restored bool `json:"restored,omitempty"`
}

// A Ticket lets one data connection in.
type Ticket string

const ticketLength = 26

// NewTicket returns a random ticket.
func NewTicket() Ticket { return Ticket(rand.Text()[:ticketLength]) }

// ReadTicket reads the start of a data connection.
func ReadTicket(r io.Reader) (Ticket, error) {
	var raw [ticketLength]byte
	_, err := io.ReadFull(r, raw[:])
	return Ticket(raw[:]), err
}

// An Assignment concerns one data connection.
type Assignment struct {
	Ticket Ticket         `json:"ticket"`
	UUID   cred.UUID      `json:"id,omitzero"`
	User   string         `json:"user,omitempty"`
	From   netip.AddrPort `json:"from,omitzero"`
	Door   door.Door      `json:"door,omitempty"`
	Proof  *door.Proof    `json:"proof,omitempty"`   // at the http door
	SignOn bool           `json:"sign_on,omitempty"` // it has shown a token, and no UUID
}

const (
	parkedPing  = 0
	parkedStart = 1
)

// Ping checks, at the relay, that a parked connection is alive.
func Ping(conn net.Conn) error {
	conn.SetDeadline(time.Now().Add(keepalive.Timeout))
	defer conn.SetDeadline(time.Time{})
	b := []byte{parkedPing}
	if _, err := conn.Write(b); err != nil {
		return err
	}
	if _, err := io.ReadFull(conn, b); err != nil {
		return err
	}
	if b[0] != parkedPing {
		return errors.New("a parked connection spoke out of turn")
	}
	return nil
}

// Start ends the parking, at the relay. At the server, it admits a request at the http door.
func Start(conn net.Conn) error {
	_, err := conn.Write([]byte{parkedStart})
	return err
}

// Park shows the ticket, at the server, and answers pings until the relay starts a session on conn.
func Park(conn net.Conn, ticket Ticket) error {
	defer conn.SetDeadline(time.Time{})
	b := []byte(ticket)
	for {
		conn.SetDeadline(time.Now().Add(keepalive.Timeout))
		if _, err := conn.Write(b); err != nil {
			return err
		}
		b = make([]byte, 1)
		if _, err := io.ReadFull(conn, b); err != nil {
			return err
		}
		switch b[0] {
		case parkedStart:
			return nil
		case parkedPing:
		default:
			return fmt.Errorf("unknown byte %d on a parked connection", b[0])
		}
	}
}
