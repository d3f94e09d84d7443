package resume

import (
	"runtime"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
)

const (
	// maxUnacked is the backlog above which Write blocks. Writers that call Pace stay well below it.
	maxUnacked = maxWindow + 8<<20

	// A write of up to smallWrite bytes may exceed the window by smallWriteHeadroom.
	smallWrite         = 2 << 10
	smallWriteHeadroom = 1 << 20

	// While a stream's allowance is spent, spentWindow takes the place of the window, the headroom and the largest write.
	spentWindow = chunkSize
)

// CountAgainst counts what the stream keeps for sending against an allowance, which other streams may share. While that
// is spent, [Stream.Pace] lets each keep only a little, so that all go on. Call it at most once.
func (s *Stream) CountAgainst(allowance *netio.Allowance) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unacked.allowance = allowance
	allowance.Add(len(s.unacked.chunks) * chunkSize)
}

// Write keeps a copy of p and returns, so that many writes leave in one frame. It blocks only when maxUnacked bytes
// are unacknowledged or its allowance is overdrawn, because SSH's reader writes too, and must get back to reading.
// Back-pressure comes from [Stream.Pace].
func (s *Stream) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.err == nil && s.isBacklogged() {
		s.awaitRoom()
	}
	if s.err != nil {
		return 0, s.err
	}
	s.unacked.push(p)
	s.writesSinceFrame++
	s.window.reserved = max(0, s.window.reserved-len(p))
	if s.carrier != nil {
		s.carrier.wakeWriter.Notify()
	}
	return len(p), nil
}

// isBacklogged reports whether Write has to block. The caller holds s.mu.
func (s *Stream) isBacklogged() bool {
	backlog := s.unacked.len()
	return backlog > maxUnacked || backlog > 2*minWindow && s.unacked.allowance.Overdrawn()
}

// Pace blocks until the window has room, and returns how many of n bytes to write now. Small writes go ahead of large
// ones, so that a keystroke does not queue behind a download.
func (s *Stream) Pace(n int) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	isLarge := n > smallWrite
	for s.err == nil {
		if !s.hasRoom(n) {
			if s.carrier != nil {
				s.carrier.waited = true
			}
			s.awaitRoom()
			continue
		}
		if !isLarge {
			break
		}
		pause := s.window.pause(time.Now())
		if pause <= 0 {
			break
		}
		s.awaitRoomFor(pause)
	}
	n = min(n, s.window.maxWrite())
	if s.unacked.allowance.Spent() {
		n = min(n, spentWindow)
	}
	s.window.reserved += n
	if isLarge {
		s.window.countWrite(n, time.Now())
	}
	return n
}

// awaitRoomFor waits until s.room is signalled, for the pause at the longest. The caller holds s.mu.
func (s *Stream) awaitRoomFor(pause time.Duration) {
	timer := time.AfterFunc(pause, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.room.Broadcast()
	})
	defer timer.Stop()
	s.room.Wait()
}

// hasRoom reports whether a write of n bytes may start. It may end beyond the window. The caller holds s.mu.
func (s *Stream) hasRoom(n int) bool {
	if s.unacked.len() == 0 {
		return true // No acknowledgement would come to end the wait.
	}
	forLarge := s.window.limit()
	forSmall := s.window.size + smallWriteHeadroom
	if s.unacked.allowance.Spent() {
		forLarge = min(forLarge, spentWindow)
		forSmall = 2 * spentWindow
	}
	taken := s.unacked.len() + s.window.reserved
	return taken < forLarge || n <= smallWrite && taken < forSmall
}

// awaitRoom makes sure that an acknowledgement is coming, and waits for it. The caller holds s.mu.
func (s *Stream) awaitRoom() {
	if s.carrier != nil && s.window.needsAck() {
		s.carrier.wantAck = true
		s.carrier.wakeWriter.Notify()
	}
	s.room.Wait()
}

// NoteInteractive says that someone waits for the answer to a small write. For a moment, the stream then keeps its queue as
// short as it can.
func (s *Stream) NoteInteractive() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.window.delays.interactiveAt = s.window.delays.last.at
}

// InFlight estimates how many bytes the path carries at one time when it is full.
func (s *Stream) InFlight() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.window.pathCapacity()
}

// RoundTrip returns the shortest round trip to the peer of late, or zero if none has been measured on this carrier.
func (s *Stream) RoundTrip() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.window.delays.baseRTT
}

// A Load is what a stream has carried so far, on all carriers and both ways together.
type Load struct {
	Bytes uint64 // Bytes counts those that have arrived.
	Waits uint64 // Waits grows while the path is what holds a sender back, at either end.
}

// Load returns the stream's load so far.
func (s *Stream) Load() Load {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Load{Bytes: s.received + s.unacked.start, Waits: s.waits}
}

// writeLoop sends frames on c until c is detached. It is the only goroutine that writes to c.conn.
func (s *Stream) writeLoop(c *carrier) {
	for {
		select {
		case <-c.wakeWriter:
		case <-c.detached:
			return
		}
		for s.writeFrame(c) {
		}
	}
}

// writeFrame sends one frame if there is anything to send, and reports whether it did.
func (s *Stream) writeFrame(c *carrier) bool {
	s.mu.Lock()
	if s.expectsMoreWrites(c) {
		// Yielding once lets those writes join this frame, which saves a system call in each process on the path.
		s.mu.Unlock()
		runtime.Gosched()
		s.mu.Lock()
	}
	if !s.hasFrame(c) {
		s.mu.Unlock()
		return false
	}
	block := netio.GetBlock()
	defer block.Free()
	frame := s.buildFrame(c, block)
	s.mu.Unlock()

	if _, err := c.conn.Write(frame); err != nil {
		// The reader detaches c, once it has read what the peer sent before it went.
		s.mu.Lock()
		defer s.mu.Unlock()
		c.writeDone = true
		c.conn.SetReadDeadline(time.Now().Add(linger))
		return false
	}
	return true
}

// expectsMoreWrites reports whether the next frame would be small, although recent ones have each gathered several
// writes. The caller holds s.mu.
func (s *Stream) expectsMoreWrites(c *carrier) bool {
	unsent := s.unacked.end - c.sent
	return unsent > 0 && unsent < netio.MaxCopy/2 && s.writesPerFrame > 1
}

// hasFrame reports whether there is a frame to send on c. The caller holds s.mu.
func (s *Stream) hasFrame(c *carrier) bool {
	if s.carrier != c || c.writeDone {
		return false
	}
	hasData := c.sent != s.unacked.end
	closing := s.err != nil
	return hasData || c.oweAck || c.wantAck || closing
}

// buildFrame puts the next frame into block, and records it as sent. The caller holds s.mu.
func (s *Stream) buildFrame(c *carrier, block *netio.Block) []byte {
	flags := c.ownFlags
	start := headerSize
	if !c.probedAt.IsZero() {
		flags |= flagTime
		putTime(block[:], c.probedAt.Sub(c.began))
		start += timeSize
	}
	c.lastWrite = time.Now()
	inFlight := int(c.sent - s.unacked.start) //nolint:gosec // It is at most about maxUnacked.
	most := s.window.startFrame(netio.MaxCopy-start, inFlight, c.lastWrite)
	length := s.unacked.copyAt(block[start:start+most], c.sent)
	c.sent += uint64(length) //nolint:gosec // A length is not negative.

	if length > 0 {
		c.lastBusy = c.lastWrite
	}

	isProbe := length > 0 && s.window.startProbe(c.sent, s.unacked.start, c.lastWrite, c.wantAck)
	if isProbe {
		flags |= flagAck | flagWantTime
	}
	if c.wantAck {
		flags |= flagAck
	}
	if c.waited {
		flags |= flagWaited
		s.waits++
	}
	isLast := s.err != nil && c.sent == s.unacked.end
	if isLast {
		flags |= flagClose
		c.writeDone = true
	}
	putHeader(block[:], flags, length, s.received)

	c.probedAt = time.Time{}
	c.waited = false
	c.oweAck = false
	c.wantAck = false
	s.writesPerFrame = max(s.writesSinceFrame, s.writesPerFrame-1)
	s.writesSinceFrame = 0
	return block[:start+length]
}
