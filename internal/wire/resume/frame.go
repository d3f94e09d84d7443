package resume

import "encoding/binary"

// After the handshake, a carrier has frames in both directions. Numbers are big-endian.
//
//	flags      1 byte    unknown flags are ignored
//	length     3 bytes   of the payload; a frame without one is a ping or an acknowledgement
//	received   8 bytes   how many of the stream's bytes the sender has received, on all carriers together
//	payload              the stream's next bytes
//
// So every frame acknowledges. Flags take effect once the whole payload has been read.
const (
	headerSize = 12
	lengthMask = 1<<24 - 1

	flagAck   = 1 // The sender asks for a frame in return, at once.
	flagClose = 2 // The stream is closed, and this frame is the last.
)

// A frameHeader is the start of a frame, as it is on the wire.
type frameHeader [headerSize]byte

func (h *frameHeader) flags() byte      { return h[0] }
func (h *frameHeader) length() int      { return int(binary.BigEndian.Uint32(h[:]) & lengthMask) }
func (h *frameHeader) received() uint64 { return binary.BigEndian.Uint64(h[4:]) }

// putHeader writes a header to the start of frame.
func putHeader(frame []byte, flags byte, length int, received uint64) {
	binary.BigEndian.PutUint32(frame, uint32(flags)<<24|uint32(length)) //nolint:gosec // A payload is less than a block.
	binary.BigEndian.PutUint64(frame[4:], received)
}
