// Package binding lets a server or a client ask its relay, over UDP, from which address its packets seem to come. It does
// the job of STUN's binding request (RFC 8489), for those alone whose UUID the relay admits.
//
// [Ask] is the asking end. A relay calls [ParseRequest], finds the UUID by the request's [Tag], and calls [Request.Verify]
// and [History.Add] before it sends [Request.Answer].
package binding

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
)

// A request goes to the UDP port that has the number of the relay's TCP port. Numbers are big-endian.
//
//	kind      1 byte     kindRequest
//	tag       16 bytes   the MAC of kindTag alone, by which the relay finds the UUID
//	time      8 bytes    Unix time, in microseconds
//	nonce     8 bytes
//	MAC       16 bytes   of all that comes before it
//
// The answer is shorter, so that a forged source address gains nothing:
//
//	kind      1 byte     kindAnswer
//	nonce     8 bytes    the request's
//	address   16 bytes   the request's source; IPv4 is mapped to IPv6
//	port      2 bytes
//	MAC       16 bytes
//
// Each MAC is the start of an HMAC-SHA256 whose key is the UUID.
const (
	kindTag     = 0x10
	kindRequest = 0x11
	kindAnswer  = 0x12

	macSize   = 16
	nonceSize = 8

	timeOffset  = 1 + macSize
	nonceOffset = timeOffset + 8

	// RequestSize is the length of every request.
	RequestSize = nonceOffset + nonceSize + macSize

	addressOffset = 1 + nonceSize
	portOffset    = addressOffset + 16
	answerSize    = portOffset + 2 + macSize
)

func mac(id cred.UUID, message []byte) []byte {
	h := hmac.New(sha256.New, id[:])
	h.Write(message)
	return h.Sum(nil)[:macSize]
}

func appendMAC(id cred.UUID, message []byte) []byte { return append(message, mac(id, message)...) }

func endsWithMAC(id cred.UUID, packet []byte) bool {
	end := len(packet) - macSize
	return hmac.Equal(packet[end:], mac(id, packet[:end]))
}

// A Tag stands for a UUID, and does not reveal it.
type Tag [macSize]byte

// TagOf returns the tag of a UUID.
func TagOf(id cred.UUID) Tag { return Tag(mac(id, []byte{kindTag})) }

// A Request is a request as it is on the wire.
type Request [RequestSize]byte

// NewRequest returns a request that no other is like.
func NewRequest(id cred.UUID, now time.Time) Request {
	tag := TagOf(id)
	packet := append([]byte{kindRequest}, tag[:]...)
	packet = binary.BigEndian.AppendUint64(packet, uint64(now.UnixMicro()))
	nonce := make([]byte, nonceSize)
	_, _ = rand.Read(nonce) // It cannot fail.
	return Request(appendMAC(id, append(packet, nonce...)))
}

// ParseRequest reports false unless packet has the shape of a request.
func ParseRequest(packet []byte) (Request, bool) {
	if len(packet) != RequestSize || packet[0] != kindRequest {
		return Request{}, false
	}
	return Request(packet), true
}

// Tag returns the tag of the UUID that the request claims.
func (r Request) Tag() Tag { return Tag(r[1:timeOffset]) }

func (r Request) time() time.Time {
	return time.UnixMicro(int64(binary.BigEndian.Uint64(r[timeOffset:]))) //nolint:gosec // Any time is checked before use.
}

func (r Request) nonce() [nonceSize]byte { return [nonceSize]byte(r[nonceOffset:]) }

// Verify reports whether the request was made with that UUID.
func (r Request) Verify(id cred.UUID) bool { return endsWithMAC(id, r[:]) }

// Answer returns the packet that tells the request's sender its address.
func (r Request) Answer(id cred.UUID, from netip.AddrPort) []byte {
	nonce := r.nonce()
	address := from.Addr().As16()
	packet := slices.Concat([]byte{kindAnswer}, nonce[:], address[:])
	packet = binary.BigEndian.AppendUint16(packet, from.Port())
	return appendMAC(id, packet)
}

// ParseAnswer returns the address in packet, or false if that is not the relay's answer to r.
func (r Request) ParseAnswer(id cred.UUID, packet []byte) (netip.AddrPort, bool) {
	if len(packet) != answerSize || packet[0] != kindAnswer || !endsWithMAC(id, packet) {
		return netip.AddrPort{}, false
	}
	if [nonceSize]byte(packet[1:]) != r.nonce() {
		return netip.AddrPort{}, false
	}
	address := netip.AddrFrom16([16]byte(packet[addressOffset:])).Unmap()
	return netip.AddrPortFrom(address, binary.BigEndian.Uint16(packet[portOffset:])), true
}
