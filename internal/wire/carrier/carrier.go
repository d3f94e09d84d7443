// Package carrier moves a byte stream to and from a relay's one TLS port, in a form that web servers and proxies
// pass on. [Dialer] is the end that connects, a client's or a server's, and [Handler] is the relay's end.
//
// There are three kinds of carrier, each as stock Xray speaks it, and each written down in its own file: upgrade.go,
// websocket.go and xhttp.go. dial.go chooses among them, trust.go checks the relay's certificate, and batch.go saves
// system calls beneath TLS.
package carrier

import "net"

// A Kind is one method of carrying a stream over HTTP.
type Kind string

// The kinds of carrier.
const (
	Auto      Kind = "auto" // The dialer picks the fastest kind that works.
	Upgrade   Kind = "upgrade"
	WebSocket Kind = "websocket"
	XHTTP     Kind = "xhttp"
)

// allKinds is sorted from the fastest kind to the one that gets through the most proxies.
var allKinds = []Kind{Upgrade, WebSocket, XHTTP}

// A Conn is a stream, with the kind of its carrier.
type Conn struct {
	net.Conn
	Kind Kind
}

// A Stage is one step of connecting to a relay.
type Stage int

// The stages, in the order in which a dial passes them.
const (
	StageDNS Stage = iota
	StageProxy
	StageTCP
	StageTLS
	StageCarrier
)

// A StageError says at which stage a dial failed.
type StageError struct {
	Stage Stage
	Err   error
}

func (e *StageError) Error() string { return e.Err.Error() }
func (e *StageError) Unwrap() error { return e.Err }

// A RelayError is an error that the relay itself has sent. It shows that the carrier works, so no other is tried.
type RelayError interface {
	error
	FromRelay()
}
