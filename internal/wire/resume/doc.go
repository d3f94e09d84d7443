// Package resume is a byte stream between a client and a server that outlives its carrier. SSH runs inside it.
//
// Each end keeps what it has sent until the other acknowledges it, and sends the rest again on a new carrier.
// Nothing here is authenticated or secret from the relay: SSH does that, and fails if a byte is changed.
//
// A client calls [AwaitGreeting] on each carrier, and then [Open] on the first and [Stream.Resume] on later ones.
// A server calls [Greet], and then [Accept], [Stream.Rejoin] or [Decline].
//
// The handshake is written down in handshake.go, and the frames that follow it in frame.go. window.go explains how
// much may be unacknowledged, liveness.go how a dead carrier is noticed, and stall.go how a stuck end is.
//
// One lock, Stream.mu, guards all of a stream. It is never held during a read from a carrier or a write to one.
package resume
