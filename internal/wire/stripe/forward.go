package stripe

import (
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"sync"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

const (
	// maxSmallPayload is the most that is copied behind its header, so that both leave in one SSH packet. Such small
	// frames also stay on their lane.
	maxSmallPayload = 2 << 10

	// maxDataPayload is the most data in one frame.
	maxDataPayload = channelWindow / 8

	// growAfter is how much a forward sends before it may open more lanes.
	growAfter = channelWindow / 8
)

var (
	errCut       = errors.New("the forward was cut")
	errMalformed = errors.New("a malformed frame")
)

// A Forward is one end of a forward. It implements netio.End. One goroutine may read while another writes.
type Forward struct {
	session *Session
	id      uint32
	lane0   ssh.Channel
	gone    chan struct{}

	// Only the reading goroutine uses these fields.
	reading     ssh.Channel // reading is the lane of the current frame.
	header      frameHeader // header is that of the current frame.
	payloadLeft int         // payloadLeft is how much of the current frame is still unread.
	readErr     error

	// Only the writing goroutine uses these fields.
	nextLane   int    // nextLane is the lane of the next frame.
	written    int    // written counts the bytes of data so far.
	wroteSmall bool   // wroteSmall says that the last write was small.
	scratch    []byte // scratch is reused for each header and small payload.

	mu            sync.Mutex
	incoming      []ssh.Channel // incoming holds the peer's lanes by number. It has nil for lane 0, and for any not open.
	outgoing      []ssh.Channel // outgoing holds this end's lanes by number, from lane 0 on.
	growthBlocked bool          // growthBlocked says that lanes are being opened, or that the peer has refused one.
	closed        bool
}

// SendTarget sends the target, at the client. Data may follow at once. If the server refuses, Read returns an
// *ssh.OpenChannelError.
func (f *Forward) SendTarget(to target.Target) error {
	return f.writeFrame(kindTarget, tunnel.EncodeTarget(to))
}

// ReadTarget reads the target, at the server. It blocks until the client uses the forward.
func (f *Forward) ReadTarget() (target.Target, error) {
	if err := f.readHeader(); err != nil {
		return target.Target{}, err
	}
	payload, err := f.readControlPayload()
	if err != nil || f.header.kind() != kindTarget {
		return target.Target{}, errMalformed
	}
	to, err := tunnel.DecodeTarget(payload)
	if err != nil {
		return target.Target{}, errMalformed
	}
	return to, nil
}

// Refuse tells the client why the server has not connected to the target. A long message is cut short.
func (f *Forward) Refuse(reason ssh.RejectionReason, message string) error {
	payload := binary.BigEndian.AppendUint32(nil, uint32(reason))
	payload = append(payload, message...)
	return f.writeFrame(kindRefusal, payload[:min(len(payload), maxControlPayload)])
}

// Read returns io.EOF only if the peer has called CloseWrite.
func (f *Forward) Read(p []byte) (int, error) {
	for f.payloadLeft == 0 && f.readErr == nil {
		f.readErr = f.nextDataFrame()
	}
	if f.readErr != nil {
		return 0, f.readErr
	}
	// The rest of the frame is in flight already. Waiting for it saves a system call for each SSH packet.
	n, err := io.ReadFull(f.reading, p[:min(len(p), f.payloadLeft)])
	f.payloadLeft -= n
	if err != nil {
		f.readErr = errCut
	}
	return n, f.readErr
}

// nextDataFrame starts on the next frame. For any frame but data, it returns the error with which reading ends.
func (f *Forward) nextDataFrame() error {
	if err := f.readHeader(); err != nil {
		return err
	}
	switch f.header.kind() {
	case kindData:
		return nil
	case kindEnd:
		return io.EOF
	case kindRefusal:
		return f.readRefusal()
	default:
		return errMalformed
	}
}

// readHeader moves to the lane that the previous frame named, and reads a header there.
func (f *Forward) readHeader() error {
	f.reading = f.incomingLane(f.header.nextLane())
	if f.reading == nil {
		return errMalformed
	}
	if _, err := io.ReadFull(f.reading, f.header[:]); err != nil {
		return errCut
	}
	f.payloadLeft = f.header.length()
	return nil
}

// readControlPayload reads the whole payload of a frame that is not data.
func (f *Forward) readControlPayload() ([]byte, error) {
	if f.payloadLeft > maxControlPayload {
		return nil, errMalformed
	}
	payload := make([]byte, f.payloadLeft)
	_, err := io.ReadFull(f.reading, payload)
	f.payloadLeft = 0
	return payload, err
}

// readRefusal returns a refusal as the error that a direct-tcpip channel would have given.
func (f *Forward) readRefusal() error {
	payload, err := f.readControlPayload()
	if err != nil || len(payload) < reasonSize {
		return errMalformed
	}
	return &ssh.OpenChannelError{
		Reason:  ssh.RejectionReason(binary.BigEndian.Uint32(payload)),
		Message: string(payload[reasonSize:]),
	}
}

// Err returns the error that Read has returned, unless that was io.EOF. Call it only after reading has ended.
func (f *Forward) Err() error {
	if errors.Is(f.readErr, io.EOF) {
		return nil
	}
	return f.readErr
}

// Write sends p in frames, and blocks before each until the path has room.
func (f *Forward) Write(p []byte) (int, error) {
	isSmall := len(p) <= maxSmallPayload
	if isSmall && f.wroteSmall { // A single one may be the odd end of a transfer.
		f.session.path.NoteInteractive()
	}
	f.wroteSmall = isSmall

	written := 0
	for written < len(p) {
		n := f.session.path.Pace(min(len(p)-written, maxDataPayload))
		if err := f.writeFrame(kindData, p[written:written+n]); err != nil {
			return written, err
		}
		written += n
		f.written += n
		if n > maxSmallPayload && f.written > growAfter {
			f.grow()
		}
	}
	return written, nil
}

// writeFrame sends a frame on the lane whose turn it is. After a large frame, the turn passes to the next lane.
func (f *Forward) writeFrame(kind byte, payload []byte) error {
	small := len(payload) <= maxSmallPayload
	f.mu.Lock()
	lane := f.outgoing[f.nextLane]
	if !small {
		f.nextLane = (f.nextLane + 1) % len(f.outgoing)
	}
	f.mu.Unlock()

	f.scratch = appendHeader(f.scratch[:0], kind, f.nextLane, len(payload))
	if small {
		f.scratch = append(f.scratch, payload...)
		_, err := lane.Write(f.scratch)
		return err
	}
	if _, err := lane.Write(f.scratch); err != nil {
		return err
	}
	_, err := lane.Write(payload)
	return err
}

// CloseWrite ends this direction cleanly.
func (f *Forward) CloseWrite() error { return f.writeFrame(kindEnd, nil) }

// Close closes every lane. Closing twice is harmless.
func (f *Forward) Close() error {
	f.mu.Lock()
	lanes := slices.Concat(f.outgoing, f.incoming)
	wasClosed := f.closed
	f.closed = true
	f.mu.Unlock()
	if wasClosed {
		return nil
	}
	f.session.remove(f)
	closeAll(lanes)
	return nil
}

// Abort closes the forward. Without a CloseWrite before it, the peer reads an error.
func (f *Forward) Abort() { f.Close() }

// Gone returns a channel that is closed once the peer has closed the forward, or the session has ended.
func (f *Forward) Gone() <-chan struct{} { return f.gone }
