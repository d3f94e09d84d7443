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

// The kinds of frame.
const (
	kindData    = iota
	kindEnd     // this direction has ended in good order
	kindTarget  // the client's first frame: the target, as tunnel.EncodeTarget writes it
	kindRefusal // the server's only frame, if it has not connected: a reason as in SSH (4 bytes), and a message
)

const (
	headerSize = 4
	maxControl = 1 << 10

	// together is the most data that is copied behind its header, so that both leave in one SSH packet.
	together = 2 << 10
)

var (
	errCut       = errors.New("the forward was cut")
	errMalformed = errors.New("a malformed frame")
)

// A Forward is one end of a forward. It implements pipe.End. One goroutine may read and one write.
type Forward struct {
	session *Session
	id      uint32
	own     ssh.Channel
	gone    chan struct{}

	// The reader's own.
	reading ssh.Channel
	header  [headerSize]byte
	left    int // of the frame
	readErr error

	// The writer's own.
	lane    int
	written int
	scratch []byte

	mu      sync.Mutex
	in, out []ssh.Channel // the peer's lanes from 1 on, and ours from 0 on
	growing bool          // lanes are being opened, or the peer has refused one
	closed  bool
}

// Ask sends the target. Data may follow at once; if the server refuses, Read returns an *ssh.OpenChannelError.
func (f *Forward) Ask(to target.Target) error {
	return f.writeFrame(kindTarget, tunnel.EncodeTarget(to))
}

// Target reads what [Forward.Ask] has sent.
func (f *Forward) Target() (target.Target, error) {
	kind, err := f.readHeader()
	if err != nil {
		return target.Target{}, err
	}
	payload, err := f.readControl()
	if err != nil || kind != kindTarget {
		return target.Target{}, errMalformed
	}
	to, err := tunnel.DecodeTarget(payload)
	if err != nil {
		return target.Target{}, errMalformed
	}
	return to, nil
}

// Refuse tells the client why there is no connection.
func (f *Forward) Refuse(reason ssh.RejectionReason, message string) error {
	payload := append(binary.BigEndian.AppendUint32(nil, uint32(reason)), message...)
	return f.writeFrame(kindRefusal, payload[:min(len(payload), maxControl)])
}

// readHeader moves to the lane that the last frame named, and reads a header there.
func (f *Forward) readHeader() (kind byte, _ error) {
	if lane := int(f.header[0] & 0xf); lane == 0 {
		f.reading = f.own
	} else if f.reading = f.incoming(lane); f.reading == nil {
		return 0, errMalformed
	}
	if _, err := io.ReadFull(f.reading, f.header[:]); err != nil {
		return 0, errCut
	}
	f.left = int(binary.BigEndian.Uint32(f.header[:]) & 0xffffff)
	return f.header[0] >> 4, nil
}

func (f *Forward) readControl() ([]byte, error) {
	if f.left > maxControl {
		return nil, errMalformed
	}
	payload := make([]byte, f.left)
	_, err := io.ReadFull(f.reading, payload)
	f.left = 0
	return payload, err
}

// Read returns io.EOF only for an orderly end.
func (f *Forward) Read(p []byte) (int, error) {
	for f.left == 0 && f.readErr == nil {
		f.readErr = f.nextFrame()
	}
	if f.readErr != nil {
		return 0, f.readErr
	}
	// The rest of a frame is on its way already. Waiting for it saves a system call for each SSH packet.
	n, err := io.ReadFull(f.reading, p[:min(len(p), f.left)])
	if f.left -= n; err != nil {
		f.readErr = errCut
	}
	return n, f.readErr
}

func (f *Forward) nextFrame() error {
	switch kind, err := f.readHeader(); {
	case err != nil || kind == kindData:
		return err
	case kind == kindEnd:
		return io.EOF
	case kind == kindRefusal:
		if payload, err := f.readControl(); err == nil && len(payload) >= 4 {
			return &ssh.OpenChannelError{Reason: ssh.RejectionReason(binary.BigEndian.Uint32(payload)), Message: string(payload[4:])}
		}
	}
	return errMalformed
}

// Err returns the error that Read has returned, unless that was io.EOF. It is for after the reading has ended.
func (f *Forward) Err() error {
	if errors.Is(f.readErr, io.EOF) {
		return nil
	}
	return f.readErr
}

func (f *Forward) Write(p []byte) (written int, _ error) {
	for written < len(p) {
		n := f.session.path.Pace(min(len(p)-written, channelWindow/8))
		if err := f.writeFrame(kindData, p[written:written+n]); err != nil {
			return written, err
		}
		if written, f.written = written+n, f.written+n; n > together && f.written > channelWindow/8 {
			f.grow()
		}
	}
	return written, nil
}

// writeFrame sends a frame on the lane whose turn it is.
func (f *Forward) writeFrame(kind byte, payload []byte) error {
	f.mu.Lock()
	ch := f.out[f.lane]
	if len(payload) > together {
		f.lane = (f.lane + 1) % len(f.out)
	}
	f.mu.Unlock()
	f.scratch = binary.BigEndian.AppendUint32(f.scratch[:0], uint32(kind)<<28|uint32(f.lane)<<24|uint32(len(payload))) //nolint:gosec // each fits
	if len(payload) <= together {
		f.scratch, payload = append(f.scratch, payload...), nil
	}
	_, err := ch.Write(f.scratch)
	if err == nil && payload != nil {
		_, err = ch.Write(payload)
	}
	return err
}

// grow opens lanes, without waiting for them, until they hold twice what the path does. While the lanes are the
// limit, the path seems to hold just what they do, so their number doubles with each round trip.
func (f *Forward) grow() {
	wanted := min(1+2*f.session.path.InFlight()/channelWindow, maxLanes)
	f.mu.Lock()
	defer f.mu.Unlock()
	if have := len(f.out); !f.growing && have < wanted && !f.session.full() {
		f.growing = true
		go f.openLanes(have, wanted)
	}
}

func (f *Forward) openLanes(from, to int) {
	opened := make([]ssh.Channel, to-from)
	var opening sync.WaitGroup
	for i := range opened {
		opening.Go(func() {
			ch, requests, err := f.session.conn.OpenChannel(LaneChannel, append(binary.BigEndian.AppendUint32(nil, f.id), byte(from+i))) //nolint:gosec // below maxLanes
			if err == nil {
				opened[i] = ch
				f.session.countLane(requests)
			}
		})
	}
	opening.Wait()

	f.mu.Lock()
	usable := slices.Index(opened, nil)
	if f.growing = usable >= 0; f.closed {
		usable = 0
	} else if usable < 0 {
		usable = len(opened)
	}
	f.out = append(f.out, opened[:usable]...)
	f.mu.Unlock()
	closeAll(opened[usable:])
}

// acceptLane holds the lock from before the peer hears of the lane until the reader can find it.
func (f *Forward) acceptLane(lane int, offer ssh.NewChannel) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.in == nil {
		f.in = make([]ssh.Channel, maxLanes)
	}
	if f.closed || lane < 1 || lane >= maxLanes || f.in[lane] != nil {
		return false
	}
	if ch, requests, err := offer.Accept(); err == nil {
		f.in[lane] = ch
		f.session.countLane(requests)
	}
	return true
}

func (f *Forward) incoming(lane int) ssh.Channel {
	f.mu.Lock()
	defer f.mu.Unlock()
	if lane >= len(f.in) {
		return nil
	}
	return f.in[lane]
}

// CloseWrite ends this direction in good order.
func (f *Forward) CloseWrite() error { return f.writeFrame(kindEnd, nil) }

// Close closes every lane. Closing twice is harmless.
func (f *Forward) Close() error {
	f.mu.Lock()
	lanes, again := slices.Concat(f.out, f.in), f.closed
	f.closed = true
	f.mu.Unlock()
	if !again {
		f.session.forget(f)
		closeAll(lanes)
	}
	return nil
}

// Abort is Close: without CloseWrite before it, the peer sees an error.
func (f *Forward) Abort() { f.Close() }

// Gone is closed once the peer has closed the forward, or the session has ended.
func (f *Forward) Gone() <-chan struct{} { return f.gone }

func closeAll(lanes []ssh.Channel) {
	for _, ch := range lanes {
		if ch != nil {
			ch.Close()
		}
	}
}
