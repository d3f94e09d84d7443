// Package stripe is the forward that two tw ends use in place of SSH's direct-tcpip, which has two costs: opening it
// takes a round trip before the first byte may go, and x/crypto/ssh limits a channel to 2 MiB in each round trip.
//
// So a client opens forwards before it needs them, and a busy forward on a long path spreads its frames over several
// SSH channels, called lanes. Start at [NewSession]. A client then calls [Session.Open], and a server [Session.Accept];
// both pass offers of lanes to [Session.AcceptLane].
//
// Where both locks are held, Forward.mu is taken before Session.mu.
package stripe

import "encoding/binary"

// The types of SSH channel. Numbers in their extra data are big-endian.
const (
	// ForwardChannel is opened by the client, ahead of need. Its extra data is an ID of the client's choice (4 bytes).
	// When a program connects, the client sends the target and the program's first bytes at once. This channel is
	// lane 0 in both directions.
	ForwardChannel = "forward@tw"

	// LaneChannel is opened by an end that has much to send, and carries frames from that end only. Its extra data is
	// the forward's ID (4 bytes) and the lane's number (1 byte).
	LaneChannel = "lane@tw"

	idSize = 4
)

// The lanes carry frames. The first is on lane 0, and each names the lane of the next, which keeps them in order.
//
//	kind        4 bits
//	next lane   4 bits
//	length      3 bytes, big-endian
//	payload     length bytes
//
// If the lanes close before a frame of kindEnd, the forward was cut, and the reader gets an error.
const (
	headerSize = 4
	lengthMask = 1<<24 - 1

	kindData    = 0
	kindEnd     = 1 // This direction has ended cleanly.
	kindTarget  = 2 // The client's first frame has the target, as tunnel.EncodeTarget writes it.
	kindRefusal = 3 // A server that has not connected sends only this: a reason code as in SSH, and a message.

	reasonSize = 4

	// maxControlPayload bounds the payload of kindTarget and kindRefusal.
	maxControlPayload = 1 << 10
)

// A frameHeader is the start of a frame, as it is on the wire.
type frameHeader [headerSize]byte

func (h *frameHeader) kind() byte    { return h[0] >> 4 }
func (h *frameHeader) nextLane() int { return int(h[0] & 0xf) }
func (h *frameHeader) length() int   { return int(binary.BigEndian.Uint32(h[:]) & lengthMask) }

func appendHeader(buf []byte, kind byte, nextLane, length int) []byte {
	header := uint32(kind)<<28 | uint32(nextLane)<<24 | uint32(length) //nolint:gosec // Each fits its field.
	return binary.BigEndian.AppendUint32(buf, header)
}
