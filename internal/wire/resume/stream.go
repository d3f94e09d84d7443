// Package resume is a byte stream between a client and a server that outlives its carrier. SSH runs inside it.
//
// Each side keeps what it has sent until the other acknowledges it, and sends the rest again on a new carrier.
// After the handshake (see [Open]), a carrier has frames:
//
//	flags (1 byte)   length (3 bytes)   the count of bytes received so far (8 bytes)   length bytes of the stream
//
// The flag 1 asks for a frame in return, at once; 2 says that the stream is closed. Other flags are ignored.
// Nothing here is secret from the relay or authenticated: SSH does that, and fails if a byte is changed.
package resume

import (
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
)

const (
	headerSize = 12
	flagAck    = 1
	flagClose  = 2

	// brisk is the time between two pings while someone would notice a pause.
	brisk = time.Second

	// suspicion is the silence, at that pace, after which a client looks for another carrier beside this one.
	suspicion = 2 * brisk

	// linger is how long a closed stream has to deliver what it holds.
	linger = 500 * time.Millisecond
)

// ErrGone says that a stream found no new carrier in time.
var ErrGone = errors.New("the path did not come back in time")

var errLost = errors.New("the connection was lost")

// A Stream is one end. It is a net.Conn without deadlines. One goroutine may read at a time, and some goroutine must
// keep reading, because acknowledgements arrive that way.
type Stream struct {
	id ID

	// Trouble rings when the stream has lost its carrier, or suspects it.
	Trouble wait.Notifier

	mu      sync.Mutex
	changed sync.Cond // a carrier has come, or the stream has ended
	room    sync.Cond // something was acknowledged
	leg     *leg      // nil while there is no carrier
	local   net.Addr
	remote  net.Addr
	lost    time.Time // when the last carrier was
	loss    error     // and why
	moves   int       // counts the attempts to attach
	hold    time.Duration
	isBrisk bool
	timer   *time.Timer
	closed  time.Time // by this end
	err     error     // once set, the stream has ended

	unacked  queue
	fresh    int // the writes since the last frame
	writes   int // the most writes that a recent frame has had, less one for each frame since
	received uint64
	window   window
}

// A leg is the stream's time on one carrier. Its fields are guarded by Stream.mu.
type leg struct {
	conn     net.Conn
	wake     wait.Notifier // the writer has something to do
	done     chan struct{}
	sent     uint64 // the stream's bytes up to here are on their way
	oweAck   bool
	wantAck  bool
	finished bool // nothing more can be sent
	heard    time.Time
	spoke    time.Time

	// The reader's own.
	header  [headerSize]byte
	payload int // what is left of the frame
}

func newStream(id ID, conn net.Conn) *Stream {
	s := &Stream{id: id, Trouble: wait.NewNotifier()}
	s.changed.L, s.room.L = &s.mu, &s.mu
	s.mu.Lock()
	defer s.mu.Unlock()
	s.timer = time.AfterFunc(keepalive.Interval, s.tick)
	s.attach(conn)
	return s
}

// attach puts the stream on conn. What is not acknowledged is sent again.
func (s *Stream) attach(conn net.Conn) {
	now := time.Now()
	s.leg = &leg{conn: conn, wake: wait.NewNotifier(), done: make(chan struct{}), sent: s.unacked.start, heard: now, spoke: now}
	s.local, s.remote = conn.LocalAddr(), conn.RemoteAddr()
	s.window.reset()
	s.leg.wake.Notify()
	go s.write(s.leg)
	s.changed.Broadcast()
	s.room.Broadcast()
}

// detach closes l, if it is still the carrier. A stream that is not to be held ends with it.
func (s *Stream) detach(l *leg, why error) {
	if l == nil || s.leg != l {
		return
	}
	s.leg, s.lost, s.loss = nil, time.Now(), why
	l.conn.Close()
	close(l.done)
	if s.hold == 0 || s.err != nil {
		s.end(why)
	}
	s.Trouble.Notify()
}

func (s *Stream) end(why error) {
	if s.err == nil {
		s.err = why
	}
	if s.leg == nil {
		s.timer.Stop()
		s.unacked.drop(s.unacked.end)
	}
	s.changed.Broadcast()
	s.room.Broadcast()
	s.Trouble.Notify()
}

// Hold makes the stream wait for up to d, each time that it loses its carrier. Until then it ends with its carrier.
func (s *Stream) Hold(d time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hold = d
}

// Brisk makes the stream ping every second and suspect its carrier early, or stop doing so. It is for a client.
func (s *Stream) Brisk(on bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if on && !s.isBrisk && s.err == nil {
		if s.timer.Reset(keepalive.Scale(brisk) / 2); s.leg != nil && time.Since(s.leg.heard) > keepalive.Scale(brisk) {
			s.leg.heard = time.Now().Add(-keepalive.Scale(brisk) / 2) // the silence so far was no sign of anything
		}
	}
	s.isBrisk = on
}

// tick pings, notices silence, and gives up on a stream that has waited too long.
func (s *Stream) tick() {
	s.mu.Lock()
	defer s.mu.Unlock()
	next := keepalive.Interval / 2
	if s.isBrisk {
		next = keepalive.Scale(brisk) / 2
	}
	switch l := s.leg; {
	case s.err != nil && l != nil && time.Since(s.closed) < linger: // this tick was under way as it closed
		next = linger - time.Since(s.closed)
	case s.err != nil:
		s.detach(l, s.err)
		return
	case l == nil && time.Since(s.lost) >= s.hold:
		s.end(ErrGone)
		return
	case l == nil:
		next = min(next, s.hold-time.Since(s.lost))
	case time.Since(l.heard) >= keepalive.Timeout:
		s.detach(l, keepalive.ErrSilent)
	case s.isBrisk && time.Since(l.heard) >= next, time.Since(l.spoke) >= keepalive.Interval-next/2:
		l.wantAck, l.oweAck = s.isBrisk, true
		l.wake.Notify()
		if s.suspect() {
			s.Trouble.Notify()
		}
	}
	s.timer.Reset(next)
}

func (s *Stream) suspect() bool {
	return s.isBrisk && time.Since(s.leg.heard) > keepalive.Scale(suspicion)+2*s.window.floor
}

// A State is how a stream stands with its carrier.
type State int

// The states.
const (
	Carried State = iota
	Suspect       // it has a carrier, which is too quiet
	Waiting       // it has none
	Ended
)

// State returns how the stream stands, and for Waiting and Ended, why.
func (s *Stream) State() (State, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.err != nil:
		return Ended, s.err
	case s.leg == nil:
		return Waiting, s.loss
	case s.suspect():
		return Suspect, nil
	}
	return Carried, nil
}

// Err returns why the stream has ended, or nil.
func (s *Stream) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

// Drop closes the carrier, so that the client looks for another.
func (s *Stream) Drop(why error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.detach(s.leg, why)
}

// Close ends the stream. It does not wait while the last bytes and the news of the end go out.
func (s *Stream) Close() error { return s.Abandon(net.ErrClosed) }

// Abandon is Close with a reason, which Err returns.
func (s *Stream) Abandon(why error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err == nil && s.leg != nil {
		s.closed = time.Now()
		s.leg.wake.Notify()
		s.timer.Reset(linger)
	}
	s.end(why)
	return nil
}

// Read waits through the loss of a carrier. It returns io.EOF once the other end has closed the stream.
// After Close it discards what arrives until the other end hangs up: closing a socket that has unread bytes resets
// it, which could destroy the last frames on their way.
func (s *Stream) Read(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(p) > 0 {
		l := s.leg
		if l == nil && s.err != nil {
			return 0, s.err
		}
		if l == nil {
			s.changed.Wait()
			continue
		}
		var n int
		var err error
		s.mu.Unlock()
		if l.payload > 0 {
			n, err = l.conn.Read(p[:min(len(p), l.payload)])
		} else {
			_, err = io.ReadFull(l.conn, l.header[:])
		}
		s.mu.Lock()
		if s.leg != l {
			continue // the other end has been told to send these bytes again
		}
		if n == 0 && err != nil {
			s.detach(l, errLost)
			continue
		}
		if l.heard = time.Now(); l.payload == 0 {
			s.takeHeader(l)
		} else if n > 0 {
			l.payload, s.received = l.payload-n, s.received+uint64(n)
			if l.heard.Sub(l.spoke) > keepalive.Scale(brisk)/2 { // on a slow path, the sender must not take a long frame for silence
				l.oweAck = true
				l.wake.Notify()
			}
			open := s.err == nil
			if s.finishFrame(l); open {
				return n, nil
			}
		}
	}
	return 0, nil
}

// LocalAddr returns that of the latest carrier.
func (s *Stream) LocalAddr() net.Addr {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.local
}

// RemoteAddr returns that of the latest carrier.
func (s *Stream) RemoteAddr() net.Addr {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.remote
}

// SetDeadline is not supported.
func (*Stream) SetDeadline(time.Time) error { return errors.ErrUnsupported }

// SetReadDeadline is not supported.
func (*Stream) SetReadDeadline(time.Time) error { return errors.ErrUnsupported }

// SetWriteDeadline is not supported.
func (*Stream) SetWriteDeadline(time.Time) error { return errors.ErrUnsupported }
