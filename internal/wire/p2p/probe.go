package p2p

import (
	"crypto/hmac"
	"crypto/sha256"
	"math"
)

// A probe is one UDP packet:
//
//	kind     1 byte     its two highest bits are zero, so that QUIC ignores a late one
//	number   1 byte     counts the sender's probes; an answer has the number of the probe that it answers
//	token    8 bytes    only an answer has one; otherwise zeros
//	MAC      16 bytes   the start of an HMAC-SHA256 of all that comes before it, under the key in the [Answer]
//
// Each number is taken once, so an eavesdropper who repeats a probe gets no answer.
const (
	fromClient probeKind = 1
	fromServer probeKind = 2
	answer     probeKind = 3

	keySize   = 32
	tokenSize = 8
	macOffset = 2 + tokenSize
	probeSize = macOffset + 16

	// maxProbes is how many numbers there are.
	maxProbes = math.MaxUint8 + 1
)

type probeKind byte

// A Token is random, and is sent to one address only. Whoever knows it receives there.
type Token [tokenSize]byte

type probe struct {
	kind   probeKind
	number uint8
	token  Token
}

func (p probe) marshal(key []byte) []byte {
	packet := append([]byte{byte(p.kind), p.number}, p.token[:]...)
	mac := hmac.New(sha256.New, key)
	mac.Write(packet)
	return mac.Sum(packet)[:probeSize]
}

// parseProbe reports false unless packet is a probe that was made with key.
func parseProbe(key, packet []byte) (probe, bool) {
	if len(packet) != probeSize {
		return probe{}, false
	}
	p := probe{kind: probeKind(packet[0]), number: packet[1], token: Token(packet[2:macOffset])}
	return p, hmac.Equal(packet, p.marshal(key))
}

// seenNumbers has the numbers of the probes that have arrived.
type seenNumbers [maxProbes]bool

// add reports whether the number is new.
func (s *seenNumbers) add(number uint8) bool {
	isNew := !s[number]
	s[number] = true
	return isNew
}
