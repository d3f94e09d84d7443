package resume

import (
	"encoding/binary"
	"time"
)

// After the handshake, a carrier has frames in both directions. Numbers are big-endian.
//
//	flags      1 byte    unknown flags are ignored
//	length     3 bytes   of the payload; a frame without one is a ping or an acknowledgement
//	received   8 bytes   how many of the stream's bytes the sender has received, on all carriers together
//	time       8 bytes   only with flagTime: when the latest frame with flagWantTime arrived, in microseconds
//	                     since the sender's carrier began
//	payload              the stream's next bytes
//
// So every frame acknowledges. flagAck and flagClose take effect once the whole payload has been read.
const (
	headerSize = 12
	timeSize   = 8
	lengthMask = 1<<24 - 1

	flagAck      = 1 // The sender asks for a frame in return, at once.
	flagClose    = 2 // The stream is closed, and this frame is the last.
	flagWantTime = 4 // With flagAck: that frame may have flagTime, which the first release does not know.
	flagTime     = 8 // The header has a time.

	// These are on every frame, and the first release knows neither. liveness.go explains them.
	flagCanRest   = 16 // The sender knows flagHeartbeat.
	flagHeartbeat = 32 // The sender's carrier has a heartbeat, so it pings seldom while the stream rests.

	flagWaited = 64 // Since the sender's last frame, one of its writers has had to wait for the path.
)

// A frameHeader is the start of a frame, as it is on the wire.
type frameHeader [headerSize + timeSize]byte

func (h *frameHeader) flags() byte      { return h[0] }
func (h *frameHeader) length() int      { return int(binary.BigEndian.Uint32(h[:]) & lengthMask) }
func (h *frameHeader) received() uint64 { return binary.BigEndian.Uint64(h[4:]) }

// time returns the header's time. Any bytes give one that is not negative, and that can be added and subtracted safely.
func (h *frameHeader) time() time.Duration {
	const mask = 1<<50 - 1
	return time.Duration(binary.BigEndian.Uint64(h[headerSize:])&mask) * time.Microsecond
}

// putHeader writes a header to the start of frame.
func putHeader(frame []byte, flags byte, length int, received uint64) {
	binary.BigEndian.PutUint32(frame, uint32(flags)<<24|uint32(length)) //nolint:gosec // A payload is less than a block.
	binary.BigEndian.PutUint64(frame[4:], received)
}

// putTime writes the time of a header that has flagTime.
func putTime(frame []byte, t time.Duration) {
	binary.BigEndian.PutUint64(frame[headerSize:], uint64(t.Microseconds())) //nolint:gosec // It is not negative.
}
