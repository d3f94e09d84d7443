package resume

import (
	"encoding/binary"
	"errors"
	"io"
	"runtime"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
)

// maxHeld is the most that a stream keeps unacknowledged. Writers that call Pace stay well below it.
const maxHeld = maxWindow + 8<<20

var errProtocol = errors.New("the other end acknowledged bytes that were never sent")

// Write keeps a copy of p and returns, so that many writes leave in one frame. It does not wait for the path, up to
// maxHeld: SSH's reader writes too, and must get back to reading. Back-pressure comes from [Stream.Pace].
func (s *Stream) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.err == nil && s.unacked.len() > maxHeld {
		s.awaitRoom()
	}
	if s.err != nil {
		return 0, s.err
	}
	s.unacked.push(p)
	s.fresh++
	s.window.promised = max(0, s.window.promised-len(p))
	if s.leg != nil {
		s.leg.wake.Notify()
	}
	return len(p), nil
}

// Pace waits until the path has room, and returns how many of n bytes to write now. Small writes go ahead of large
// ones, so that a keystroke does not queue behind a download.
func (s *Stream) Pace(n int) int {
	const small, headroom = 2 << 10, 1 << 20
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.err == nil && s.unacked.len() > 0 {
		limit := s.window.size
		if n <= small {
			limit += headroom
		}
		if s.unacked.len()+s.window.promised < limit {
			break
		}
		s.awaitRoom()
	}
	n = min(n, max(s.window.size/4, minWindow/2))
	s.window.promised += n
	return n
}

// InFlight returns about how many bytes the path carries at one time when it is full.
func (s *Stream) InFlight() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.window.inFlight()
}

// awaitRoom makes sure that an acknowledgement is coming, and waits for it.
func (s *Stream) awaitRoom() {
	if s.leg != nil && len(s.window.marks) == 0 {
		s.leg.wantAck = true
		s.leg.wake.Notify()
	}
	s.room.Wait()
}

// acknowledge frees what the other end has received.
func (s *Stream) acknowledge(count uint64) error {
	if count > s.unacked.end || count < s.unacked.start {
		return errProtocol
	}
	s.unacked.drop(count)
	return nil
}

// takeHeader acts on the header that the reader has read.
func (s *Stream) takeHeader(l *leg) {
	l.payload = int(binary.BigEndian.Uint32(l.header[:]) & 0xffffff)
	count, before := binary.BigEndian.Uint64(l.header[4:]), s.unacked.start
	if count > l.sent || s.acknowledge(count) != nil {
		s.end(errProtocol)
		s.detach(l, errProtocol)
		return
	}
	if s.window.acknowledged(count, l.heard) || count > before {
		s.window.promised = 0
		s.room.Broadcast()
	}
	s.finishFrame(l)
}

// finishFrame acts on a frame's flags, once all of it has been read.
func (s *Stream) finishFrame(l *leg) {
	switch flags := l.header[0]; {
	case l.payload > 0:
	case flags&flagClose != 0:
		s.end(io.EOF)
		s.detach(l, io.EOF)
	case flags&flagAck != 0:
		l.oweAck = true
		l.wake.Notify()
	}
}

// write sends frames on l for as long as it is the carrier.
func (s *Stream) write(l *leg) {
	for {
		select {
		case <-l.wake:
		case <-l.done:
			return
		}
		for s.writeFrame(l) {
		}
	}
}

// writeFrame sends one frame if there is anything to say, and reports whether it did.
func (s *Stream) writeFrame(l *leg) bool {
	s.mu.Lock()
	if waiting := s.unacked.end - l.sent; waiting > 0 && waiting < netio.Piece/2 && s.writes > 1 {
		// Others are probably about to write: one turn for them saves a system call in each process on the way.
		s.mu.Unlock()
		runtime.Gosched()
		s.mu.Lock()
	}
	closing := s.err != nil
	if s.leg != l || l.finished || l.sent == s.unacked.end && !l.oweAck && !l.wantAck && !closing {
		s.mu.Unlock()
		return false
	}
	block := netio.GetBlock()
	defer block.Free()
	n := s.unacked.copyAt(block[headerSize:netio.Piece], l.sent)
	l.sent, l.spoke = l.sent+uint64(n), time.Now() //nolint:gosec // a length
	var flags byte
	if s.window.mark(l.sent, s.unacked.start, l.spoke, l.wantAck) {
		flags = flagAck
	}
	if l.finished = closing && l.sent == s.unacked.end; l.finished {
		flags = flagClose
	}
	binary.BigEndian.PutUint32(block[:], uint32(flags)<<24|uint32(n)) //nolint:gosec // it is less than a block
	binary.BigEndian.PutUint64(block[4:], s.received)
	l.oweAck, l.wantAck = false, false
	s.writes, s.fresh = max(s.fresh, s.writes-1), 0
	s.mu.Unlock()

	if _, err := l.conn.Write(block[:headerSize+n]); err != nil {
		// The reader detaches, once it has read what the other end said before it went.
		s.mu.Lock()
		defer s.mu.Unlock()
		l.finished = true
		l.conn.SetReadDeadline(time.Now().Add(linger))
		return false
	}
	return true
}
