package resume

import (
	"errors"
	"net"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
)

// linger is how long a closed stream has to deliver its last bytes.
const linger = 500 * time.Millisecond

// DefaultHold is what [Stream.Hold] is given where nobody can set it, as in a browser.
const DefaultHold = 5 * time.Minute

// ErrGone says that a stream found no new carrier in time.
var ErrGone = errors.New("the path did not come back in time")

var errLost = errors.New("the connection was lost")

// A Stream is one end of a resumable stream. It is a net.Conn without deadlines. Only one goroutine may read at a time,
// and some goroutine must keep reading, because Read also handles the acknowledgements.
type Stream struct {
	id ID

	// Trouble is notified when the stream ends, loses its carrier, or suspects it. [Stream.State] tells which.
	Trouble wait.Notifier

	done chan struct{} // done is closed when the stream has ended, and has let go of its carrier.

	mu      sync.Mutex
	changed sync.Cond // changed is signalled when a carrier is attached or the stream ends.
	room    sync.Cond // room is signalled at those times too, and when bytes are acknowledged.

	carrier *carrier // carrier is nil while the stream has none.
	local   net.Addr
	remote  net.Addr
	moves   int // moves counts the attempts to change carrier, so that the newest wins.

	lostAt    time.Time     // lostAt is when the last carrier was detached.
	lostErr   error         // lostErr is why the last carrier was detached.
	hold      time.Duration // hold is how long to wait for a new carrier; zero ends the stream with its carrier.
	fastPings bool
	timer     *time.Timer // timer runs tick.

	closedAt time.Time // closedAt is when this end closed the stream.
	err      error     // err is why the stream ended; nil while it is open.
	isDone   bool      // isDone says that done is closed.

	received uint64 // received counts the bytes read from the peer, on all carriers together.
	unacked  queue  // unacked holds what was written and is not yet acknowledged, whether or not it was sent.
	window   window
	reading  bool // reading says that a goroutine is in Read.
	stall    stallWatch
	waits    uint64 // waits counts the frames with flagWaited, from both ends.

	writesSinceFrame int // writesSinceFrame counts the calls of Write since the last frame.
	writesPerFrame   int // writesPerFrame is the most writes in a recent frame, less one for each frame since.
}

// A carrier is one connection that a stream runs over, with the state that starts afresh on the next.
type carrier struct {
	conn       net.Conn
	wakeWriter wait.Notifier // wakeWriter is notified when there may be a frame to send.
	detached   chan struct{} // detached is closed when the stream leaves this carrier.
	ownFlags   byte          // ownFlags are on every frame that is sent.

	// Stream.mu guards these fields.
	sent      uint64 // sent is the offset in the stream of the next byte to send.
	oweAck    bool   // oweAck says to send a frame even if there is no payload.
	wantAck   bool   // wantAck says to send a frame that has flagAck.
	waited    bool   // waited says to set flagWaited on the next frame.
	writeDone bool   // writeDone says that the last frame was sent, or that a write failed.
	began     time.Time
	lastRead  time.Time
	lastWrite time.Time
	lastBusy  time.Time // lastBusy is when payload was last sent, read or acknowledged.
	lastRest  time.Time // lastRest is the last tick at which the stream was resting.
	peerFlags byte      // peerFlags are those of the latest frame that was read.
	probedAt  time.Time // probedAt is the time that the next frame is to tell; zero if it is to tell none.

	// Only the goroutine in Read uses these fields.
	header      frameHeader
	payloadLeft int // payloadLeft is how much of the current frame is still unread.
}

// sendAck has the writer send a frame now. The caller holds Stream.mu.
func (c *carrier) sendAck() {
	c.oweAck = true
	c.wakeWriter.Notify()
}

func newStream(id ID, conn net.Conn) *Stream {
	s := &Stream{id: id, Trouble: wait.NewNotifier(), done: make(chan struct{})}
	s.changed.L = &s.mu
	s.room.L = &s.mu
	s.mu.Lock()
	defer s.mu.Unlock()
	s.timer = time.AfterFunc(keepalive.Interval, s.tick)
	s.attach(conn)
	return s
}

// attach makes conn the carrier, and starts sending from the first unacknowledged byte. The caller holds s.mu.
func (s *Stream) attach(conn net.Conn) {
	now := time.Now()
	s.carrier = &carrier{
		conn:       conn,
		wakeWriter: wait.NewNotifier(),
		detached:   make(chan struct{}),
		sent:       s.unacked.start,
		began:      now,
		lastRead:   now,
		lastWrite:  now,
		lastBusy:   now,
		ownFlags:   flagCanRest,
	}
	if keepalive.HasHeartbeat(conn) {
		s.carrier.ownFlags |= flagHeartbeat
	}
	s.local = conn.LocalAddr()
	s.remote = conn.RemoteAddr()
	s.window.reset()
	s.carrier.wakeWriter.Notify()
	go s.writeLoop(s.carrier)
	s.changed.Broadcast()
	s.room.Broadcast()
}

// detach closes c, if it is still the carrier. A stream with no hold time ends with it. The caller holds s.mu.
func (s *Stream) detach(c *carrier, why error) {
	if c == nil || s.carrier != c {
		return
	}
	s.carrier = nil
	s.lostAt = time.Now()
	s.lostErr = why
	c.conn.Close()
	close(c.detached)
	if s.hold == 0 || s.err != nil {
		s.end(why)
	}
	s.Trouble.Notify()
}

// end marks the stream as ended, and wakes all who wait on it. The first reason stands. While a carrier remains, the
// last bytes can still go out; detach calls end again, which then frees them. The caller holds s.mu.
func (s *Stream) end(why error) {
	if s.err == nil {
		s.err = why
	}
	if s.carrier == nil && !s.isDone {
		s.isDone = true
		close(s.done)
		s.timer.Stop()
		s.unacked.drop(s.unacked.end)
	}
	s.changed.Broadcast()
	s.room.Broadcast()
	s.Trouble.Notify()
}

// ID returns the stream's ID.
func (s *Stream) ID() ID { return s.id }

// Hold makes the stream wait up to d for a new carrier, each time that it loses one. Before the first call, the stream
// ends with its carrier.
func (s *Stream) Hold(d time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hold = d
}

// A State says whether a stream has a working carrier.
type State int

// The states of a stream.
const (
	Carried State = iota // The stream has a carrier.
	Suspect              // The stream has a carrier, which has been silent for too long.
	Waiting              // The stream has no carrier, and waits for one.
	Ended                // The stream has ended for good.
)

// State returns the stream's state. For Waiting and Ended, the error is the reason.
func (s *Stream) State() (State, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.err != nil:
		return Ended, s.err
	case s.carrier == nil:
		return Waiting, s.lostErr
	case s.isSuspect():
		return Suspect, nil
	default:
		return Carried, nil
	}
}

// Done returns a channel that is closed once the stream has ended, and no further byte will move.
func (s *Stream) Done() <-chan struct{} { return s.done }

// Err returns why the stream has ended, or nil while it is open.
func (s *Stream) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

// Drop closes the carrier, so that the client looks for another.
func (s *Stream) Drop(why error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.detach(s.carrier, why)
}

// Close ends the stream. It does not block: the last bytes and the closing frame go out in the background.
func (s *Stream) Close() error { return s.CloseWithError(net.ErrClosed) }

// CloseWithError closes the stream as Close does, and gives the reason that Err returns.
func (s *Stream) CloseWithError(why error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err == nil && s.carrier != nil {
		s.closedAt = time.Now()
		s.carrier.wakeWriter.Notify()
		s.timer.Reset(linger)
	}
	s.end(why)
	return nil
}

// LocalAddr returns the local address of the latest carrier.
func (s *Stream) LocalAddr() net.Addr {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.local
}

// RemoteAddr returns the remote address of the latest carrier.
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
