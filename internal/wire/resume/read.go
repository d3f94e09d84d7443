package resume

import (
	"errors"
	"io"
	"time"
)

var errProtocol = errors.New("the other end acknowledged bytes that were never sent")

// Read blocks through the loss of a carrier. It returns io.EOF once the peer has closed the stream.
//
// After Close it discards what arrives until the peer hangs up. Closing a socket that has unread bytes resets it,
// which could destroy the last frames in flight.
func (s *Stream) Read(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(p) == 0 {
		return 0, nil
	}
	s.reading = true
	defer func() { s.reading = false }()
	for {
		c := s.carrier
		if c == nil {
			if s.err != nil {
				return 0, s.err
			}
			s.changed.Wait()
			continue
		}

		s.mu.Unlock()
		n, err := c.read(p)
		s.mu.Lock()

		if s.carrier != c {
			continue // These bytes are not counted as received, so the peer sends them again.
		}
		if n == 0 && err != nil {
			s.detach(c, errLost)
			continue
		}
		c.lastRead = time.Now()
		if c.payloadLeft == 0 {
			s.handleHeader(c)
			continue
		}
		if n == 0 {
			continue
		}
		wasOpen := s.err == nil // The last frame's payload is delivered, although handling it ends the stream.
		s.handlePayload(c, n)
		if wasOpen {
			return n, nil
		}
	}
}

// read reads payload into p, or, between two frames, the next header into c.header. It counts only payload.
// The caller does not hold Stream.mu.
func (c *carrier) read(p []byte) (int, error) {
	if c.payloadLeft > 0 {
		return c.conn.Read(p[:min(len(p), c.payloadLeft)])
	}
	if _, err := io.ReadFull(c.conn, c.header[:headerSize]); err != nil {
		return 0, err
	}
	if c.header.flags()&flagTime == 0 {
		return 0, nil
	}
	_, err := io.ReadFull(c.conn, c.header[headerSize:])
	return 0, err
}

// handleHeader acts on the header that has just been read. The caller holds s.mu.
func (s *Stream) handleHeader(c *carrier) {
	c.payloadLeft = c.header.length()
	acked := c.header.received()
	if acked > c.sent || !s.unacked.canDrop(acked) {
		s.end(errProtocol)
		s.detach(c, errProtocol)
		return
	}
	advanced := acked > s.unacked.start
	s.unacked.drop(acked)
	c.peerFlags = c.header.flags()
	if c.peerFlags&flagWaited != 0 {
		s.waits++
	}
	if advanced {
		c.lastBusy = c.lastRead
	}
	answer := ack{received: acked}
	if c.header.flags()&flagTime != 0 {
		answer.arrivedAt = c.began.Add(c.header.time())
	}
	probeAnswered := s.window.handleAck(answer, s.unacked.end, c.lastRead)
	if advanced || probeAnswered {
		s.window.reserved = 0
		s.room.Broadcast()
	}
	if c.payloadLeft == 0 {
		s.handleFlags(c)
	}
}

// handlePayload counts n bytes of payload that have just been read. The caller holds s.mu.
func (s *Stream) handlePayload(c *carrier, n int) {
	c.payloadLeft -= n
	c.lastBusy = c.lastRead
	s.received += uint64(n) //nolint:gosec // A length is not negative.

	// On a slow path one frame can take long, and its sender must not mistake that time for silence.
	if c.lastRead.Sub(c.lastWrite) > fastPingInterval()/2 {
		c.sendAck()
	}
	if c.payloadLeft == 0 {
		s.handleFlags(c)
	}
}

// handleFlags acts on the flags of a frame that has been read to its end. The caller holds s.mu.
func (s *Stream) handleFlags(c *carrier) {
	flags := c.header.flags()
	switch {
	case flags&flagClose != 0:
		s.end(io.EOF)
		s.detach(c, io.EOF)
	case flags&flagAck != 0:
		if flags&flagWantTime != 0 {
			c.probedAt = c.lastRead
		}
		c.sendAck()
	}
}
