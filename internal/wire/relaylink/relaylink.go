// Package relaylink is what a server and its relay say to each other. The server makes every connection, so it needs
// no open port.
//
// The control link, in this file, is one long-lived SSH connection. Over it the server edits its part of the relay's
// roster (roster.go), and the relay asks for data connections (data.go), each of which carries one user's stream.
package relaylink

import (
	"github.com/tw-tunnel/tw/internal/cred/tlscert"
	"github.com/tw-tunnel/tw/internal/target"
)

// Only a server's UUID may ask for these VLESS destinations.
var (
	// ControlTarget leads to the control link.
	ControlTarget = target.Target{Host: "tw.link", Port: 1}

	// DataTarget leads to a data connection.
	DataTarget = target.Target{Host: "tw.link", Port: 2}
)

// Version rises only for a change that an older peer could not ignore.
const Version = 1

// To open the control link, the server asks for [ControlTarget], and logs in to the relay by SSH with its host key.
// Until the relay has pinned that key, the SSH user name must be the join code's secret. All payloads are JSON.
//
// The server then sends these global requests, and opens this channel.
const (
	// RequestHello carries a [Hello], and the reply is the relay's.
	RequestHello = "hello@tw"

	// RequestProvider carries the server's sign-on provider with its keys, so that the relay can check tokens.
	RequestProvider = "provider@tw"

	// RequestPublish carries the list of all hosts that the server wants at the web door. The reply maps each to its
	// [Verdict]. A relay that is too old for that door refuses the request.
	RequestPublish = "publish@tw"

	// RequestDropped carries up to [MaxDropped] UUIDs, and the reply has those that the relay does not admit to this server.
	// Only a relay with [Hello.P2P] knows it.
	RequestDropped = "dropped@tw"

	// RequestLeave asks the relay to forget this server and its users.
	RequestLeave = "leave@tw"

	// ChannelRoster carries one [Change], and in return one [Roster].
	ChannelRoster = "roster@tw"
)

// The relay sends these global requests.
const (
	// RequestReport carries a [Report], whenever that has changed.
	RequestReport = "report@tw"

	// RequestChanged says that the server's part of the roster has changed.
	RequestChanged = "changed@tw"

	// RequestKeys asks the server to send [RequestProvider] again, with fresh keys.
	RequestKeys = "keys@tw"

	// RequestLease carries the hash of a lease's ID. It succeeds if the server has such a lease open.
	RequestLease = "lease@tw"

	// RequestTicket carries an [Assignment]. It asks the server to open one more data connection, and show that ticket.
	RequestTicket = "ticket@tw"

	// RequestSession carries an [Assignment]. It says whose stream the data connection with that ticket now carries.
	RequestSession = "session@tw"
)

// A Hello is each end's first message on the control link.
type Hello struct {
	Version int `json:"version"`

	// Rights says that the sender keeps [Entry.Rights] up to date. When a server links without it, the relay forgets
	// those of all its users.
	Rights bool `json:"rights,omitempty"`

	// Only the server sets these fields, by which the relay tells it from a duplicate: see duplicate.go.
	Copy     Copy   `json:"copy,omitzero"`
	Replaces []byte `json:"replaces,omitempty"` // Replaces is the SSH session ID of this process's latest link.
	Standby  bool   `json:"standby,omitempty"`  // Standby says that this process has since been refused as a duplicate.

	// Holder is set when the relay refuses a duplicate. It is the copy that has the link, or zero if none has just now.
	Holder *Copy `json:"holder,omitempty"`

	// Only the relay sets these fields. They say which entrances it has open for this server.
	GatewayPort int  `json:"gateway_port,omitempty"`
	HTTPDoor    bool `json:"http_door,omitempty"`
	Console     bool `json:"console,omitempty"`

	// SelfSigned says that the relay has only its own certificate. The first release does not tell.
	SelfSigned bool `json:"self_signed,omitempty"`

	// P2P says that the relay knows package binding, whether or not UDP reaches it.
	P2P bool `json:"p2p,omitempty"`

	// Certificate is the relay's first [Report.Certificate].
	Certificate tlscert.Expiry `json:"certificate,omitzero"`
}

// A Report is what a relay has to tell a server's operator.
type Report struct {
	Duplicates []Copy `json:"duplicates,omitempty"`

	// Certificate is the one that the relay has from files or from ACME, whether or not it is being served.
	Certificate tlscert.Expiry `json:"certificate,omitzero"`
}
