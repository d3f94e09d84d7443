package carrier

import (
	"net"
	"sync"

	"github.com/tw-tunnel/tw/internal/netio"
)

// TLS makes a system call for each record of 16 KiB, which costs more than encrypting it. Two wrappers work together to
// move many records in one call. Neither holds a large buffer while the stream is idle.
//
//	batchConn        corks the socket around a large write, and reads on while records are at hand
//	WebSocket        if that is the carrier
//	TLS
//	bufferedSocket   reads ahead, and holds writes back while it is corked
const (
	// maxRecord is more than the longest TLS record.
	maxRecord = 17 << 10

	// minBulkRead is the size from which a read suggests that more data is waiting.
	minBulkRead = maxRecord / 4

	// maxUncorkedWrite is sure to become a single record, although WebSocket writes in pieces of 4 KiB.
	maxUncorkedWrite = 4000
)

// A bufferedSocket is a socket that reads ahead while much data flows, and that can hold writes back.
type bufferedSocket struct {
	net.Conn
	hasTLS bool // hasTLS says that TLS runs over the socket, so that no byte comes alone.

	// Only the reading goroutine uses these fields.
	isAwake   bool         // isAwake says that the last read has waited for the first byte of more data.
	bulk      bool         // bulk says that the last read suggests that more data is waiting.
	readBlock *netio.Block // readBlock is nil while nothing is read ahead.
	readAhead []byte       // readAhead is the unread part of readBlock.

	mu         sync.Mutex
	corked     bool
	writeBlock *netio.Block // writeBlock is nil while nothing is held back.
	held       int          // held is how many bytes of writeBlock are in use.
}

func (s *bufferedSocket) Read(p []byte) (int, error) {
	if len(s.readAhead) == 0 && !s.bulk {
		n, err := s.Conn.Read(p)
		s.bulk = n == len(p) && n >= minBulkRead
		return n, err
	}
	if len(s.readAhead) == 0 && s.hasTLS && !s.isAwake {
		// The stream may have fallen silent, so no block is taken until a byte has come.
		n, err := s.Conn.Read(p[:min(len(p), 1)])
		s.isAwake = n > 0
		return n, err
	}
	if len(s.readAhead) == 0 {
		s.isAwake = false
		s.readBlock = netio.GetBlock()
		n, err := s.Conn.Read(s.readBlock[:])
		s.readAhead = s.readBlock[:n]
		s.bulk = n >= minBulkRead
		if n == 0 {
			s.freeReadBlock()
			return 0, err
		}
	}
	n := copy(p, s.readAhead)
	s.readAhead = s.readAhead[n:]
	if len(s.readAhead) == 0 {
		s.freeReadBlock()
	}
	return n, nil
}

func (s *bufferedSocket) freeReadBlock() {
	s.readBlock.Free()
	s.readBlock = nil
	s.readAhead = nil
}

func (s *bufferedSocket) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.held+len(p) > netio.BlockSize {
		if err := s.flush(); err != nil {
			return 0, err
		}
	}
	if !s.corked || len(p) > netio.BlockSize {
		return s.Conn.Write(p)
	}
	if s.writeBlock == nil {
		s.writeBlock = netio.GetBlock()
	}
	s.held += copy(s.writeBlock[s.held:], p)
	return len(p), nil
}

// flush writes what is held back. The caller holds s.mu.
func (s *bufferedSocket) flush() error {
	if s.writeBlock == nil {
		return nil
	}
	_, err := s.Conn.Write(s.writeBlock[:s.held])
	s.writeBlock.Free()
	s.writeBlock = nil
	s.held = 0
	return err
}

// setCork starts or stops holding writes back. Either way, it writes what is held so far.
func (s *bufferedSocket) setCork(on bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.corked = on
	return s.flush()
}

// A batchConn is a stream that runs over a bufferedSocket, through TLS and perhaps WebSocket.
type batchConn struct {
	net.Conn
	socket *bufferedSocket
}

// Read goes on filling p for as long as the socket is sure to have a whole record at hand.
func (c *batchConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	for err == nil && n < len(p) && len(c.socket.readAhead) >= maxRecord {
		var more int
		more, err = c.Conn.Read(p[n:])
		n += more
	}
	return n, err
}

// Write sends all the records that p becomes together.
func (c *batchConn) Write(p []byte) (int, error) {
	if len(p) <= maxUncorkedWrite {
		return c.Conn.Write(p)
	}
	_ = c.socket.setCork(true) // Nothing is held yet, so this cannot fail.
	n, err := c.Conn.Write(p)
	flushErr := c.socket.setCork(false) // The cork must come out even after a failed write.
	if err != nil {
		return n, err
	}
	if flushErr != nil {
		return 0, flushErr
	}
	return n, nil
}

// Close closes the socket without TLS's or WebSocket's closing message, which can block for seconds on a peer that has
// stopped reading. SSH, inside, detects truncation by itself.
func (c *batchConn) Close() error { return c.socket.Close() }
