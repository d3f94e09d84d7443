package resume

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// Greeting is what a server sends first on every carrier. It is also the server's SSH identification line, so a stock
// SSH client goes on from there.
const Greeting = "SSH-2.0-tw\r\n"

// A tw client instead answers the greeting with a hello, whose first byte no SSH client would send:
//
//	magic      3 bytes    0x00 'T' 'W'
//	version    1 byte
//	purpose    1 byte     a [Purpose]
//	ID         16 bytes
//	received   8 bytes    how many of the stream's bytes the client has received, big-endian
//
// The server replies, and after statusOK both ends send frames, unless the connection is parked:
//
//	status     1 byte
//	received   8 bytes    how many of the stream's bytes the server has received, big-endian
const (
	magic   = "\x00TW"
	version = 1

	versionOffset  = len(magic)
	purposeOffset  = versionOffset + 1
	idOffset       = purposeOffset + 1
	receivedOffset = idOffset + len(ID{})
	helloSize      = receivedOffset + 8

	replySize = 9

	statusOK         = 0
	statusUnknown    = 1 // The server has no such stream.
	statusBadVersion = 2 // The server does not speak the hello's version.
)

// ErrUnknown says that the server does not have the stream, or not for this user.
var ErrUnknown = errors.New("the server no longer has this session")

var errNewerClient = errors.New("the client speaks a newer protocol")

// An ID names a stream. It is random, so knowing it is part of the right to resume.
type ID [16]byte

// A Purpose is what a client wants a carrier for.
type Purpose byte

// These are the purposes.
const (
	Opening  Purpose = 0
	Resuming Purpose = 1

	// Parking keeps the connection beside the stream's carrier, for package p2p. The first release would take it for
	// Resuming, so only a server that has offered a direct path may be asked.
	Parking Purpose = 2
)

// A Hello is a tw client's first message on a carrier.
type Hello struct {
	ID       ID
	Purpose  Purpose
	received uint64
}

func (h Hello) marshal() []byte {
	raw := make([]byte, helloSize)
	copy(raw, magic)
	raw[versionOffset] = version
	raw[purposeOffset] = byte(h.Purpose)
	copy(raw[idOffset:], h.ID[:])
	binary.BigEndian.PutUint64(raw[receivedOffset:], h.received)
	return raw
}

// exchange sends the hello and reads the reply. It returns how many bytes the server has received.
func (h Hello) exchange(conn io.ReadWriter) (uint64, error) {
	if _, err := conn.Write(h.marshal()); err != nil {
		return 0, err
	}
	return readReply(conn)
}

func readReply(conn io.Reader) (uint64, error) {
	var reply [replySize]byte
	if _, err := io.ReadFull(conn, reply[:]); err != nil {
		return 0, fmt.Errorf("the server did not answer: %w", err)
	}
	status := reply[0]
	if status == statusBadVersion {
		return 0, hint.New("the server runs an older version of tw", "upgrade tw on the server")
	}
	if status != statusOK {
		return 0, ErrUnknown
	}
	return binary.BigEndian.Uint64(reply[1:]), nil
}

func writeReply(conn io.Writer, status byte, received uint64) error {
	_, err := conn.Write(binary.BigEndian.AppendUint64([]byte{status}, received))
	return err
}

// AwaitGreeting reads the greeting, at the client. Its arrival shows that the whole route to the server works.
func AwaitGreeting(conn io.Reader) error {
	got := make([]byte, len(Greeting))
	if _, err := io.ReadFull(conn, got); err != nil {
		return fmt.Errorf("the relay did not bring the server: %w", err)
	}
	if string(got) != Greeting {
		return errors.New("what answers behind the relay is not a tw server")
	}
	return nil
}

// Greet sends the greeting, at the server, and finds out what kind of client this is. For a tw client it returns the
// hello. For any other it returns plain, a connection on which to run SSH from the start.
func Greet(conn net.Conn) (hello *Hello, plain net.Conn, err error) {
	if _, err := io.WriteString(conn, Greeting); err != nil {
		return nil, nil, err
	}
	first := make([]byte, 1)
	if _, err := io.ReadFull(conn, first); err != nil {
		return nil, nil, err
	}
	conn = netio.Unread(conn, first)
	if first[0] != magic[0] {
		return nil, &greetedConn{Conn: conn, skip: len(Greeting)}, nil
	}
	hello, err = ReadHello(conn)
	return hello, nil, err
}

// ReadHello reads a tw client's hello, at the server. A carrier on a direct path has no greeting, and starts with this.
func ReadHello(conn io.ReadWriter) (*Hello, error) {
	raw := make([]byte, helloSize)
	if _, err := io.ReadFull(conn, raw); err != nil {
		return nil, err
	}
	purpose := Purpose(raw[purposeOffset])
	if !bytes.HasPrefix(raw, []byte(magic)) || raw[versionOffset] != version || purpose > Parking {
		replyErr := writeReply(conn, statusBadVersion, 0)
		return nil, errors.Join(errNewerClient, replyErr)
	}
	return &Hello{
		ID:       ID(raw[idOffset:receivedOffset]),
		Purpose:  purpose,
		received: binary.BigEndian.Uint64(raw[receivedOffset:]),
	}, nil
}

// A greetedConn drops the identification line that SSH writes, because the greeting has sent it already.
type greetedConn struct {
	net.Conn
	skip int // skip is how many bytes are still to be dropped.
}

func (c *greetedConn) Write(p []byte) (int, error) {
	skipped := min(c.skip, len(p))
	c.skip -= skipped
	if skipped == len(p) {
		return skipped, nil
	}
	n, err := c.Conn.Write(p[skipped:])
	return skipped + n, err
}

// Open starts a stream, at the client, on a carrier whose greeting has been read. If it succeeds, the stream owns conn.
func Open(conn net.Conn) (*Stream, error) {
	var hello Hello
	_, _ = rand.Read(hello.ID[:]) // It cannot fail.
	if _, err := hello.exchange(conn); err != nil {
		return nil, err
	}
	return newStream(hello.ID, conn), nil
}

// OpenAtOnce is like [Open], but saves a round trip, since it does not wait for the server's reply. To the stream, a refusal
// is the loss of its carrier.
func OpenAtOnce(conn net.Conn) (*Stream, error) {
	var hello Hello
	_, _ = rand.Read(hello.ID[:]) // It cannot fail.
	if _, err := conn.Write(hello.marshal()); err != nil {
		return nil, err
	}
	return newStream(hello.ID, &unansweredConn{Conn: conn}), nil
}

// An unansweredConn reads the reply to its hello before anything else.
type unansweredConn struct {
	net.Conn
	answered bool
}

func (c *unansweredConn) Read(p []byte) (int, error) {
	if !c.answered {
		if _, err := readReply(c.Conn); err != nil {
			return 0, err
		}
		c.answered = true
	}
	return c.Conn.Read(p)
}

// Accept starts the new stream that hello asks for, at the server. If it succeeds, the stream owns conn.
func Accept(conn net.Conn, hello *Hello) (*Stream, error) {
	if err := writeReply(conn, statusOK, 0); err != nil {
		return nil, err
	}
	return newStream(hello.ID, conn), nil
}

// Decline tells the client that there is no stream to resume.
func Decline(conn net.Conn) {
	_ = writeReply(conn, statusUnknown, 0) // If the reply is lost, the client asks again.
}

// Park asks the server, on a carrier whose greeting has been read, to keep that beside the stream. The caller still owns conn.
func (s *Stream) Park(conn net.Conn) error {
	_, err := Hello{ID: s.id, Purpose: Parking}.exchange(conn)
	return err
}

// AcceptParked grants that request, at the server.
func AcceptParked(conn net.Conn) error { return writeReply(conn, statusOK, 0) }

// Resume moves the stream, at the client, to a carrier whose greeting has been read. If it succeeds, the stream owns
// conn. After [ErrUnknown] the stream has ended.
func (s *Stream) Resume(conn net.Conn) error {
	return s.move(conn, func(received uint64) (uint64, error) {
		hello := Hello{ID: s.id, Purpose: Resuming, received: received}
		return hello.exchange(conn)
	})
}

// Rejoin moves the stream, at the server, to the carrier on which hello came. If it succeeds, the stream owns conn.
func (s *Stream) Rejoin(conn net.Conn, hello *Hello) error {
	return s.move(conn, func(received uint64) (uint64, error) {
		if err := writeReply(conn, statusOK, received); err != nil {
			return 0, err
		}
		return hello.received, nil
	})
}

// move makes conn the carrier. exchange tells the peer how many bytes this end has received, and returns the peer's
// count. The old carrier is detached first, so that the count stands still meanwhile.
func (s *Stream) move(conn net.Conn, exchange func(received uint64) (uint64, error)) error {
	s.mu.Lock()
	s.detach(s.carrier, errLost)
	s.moves++
	thisMove := s.moves
	received := s.received
	err := s.err
	s.mu.Unlock()
	if err != nil {
		return err
	}

	acked, err := exchange(received)

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return s.err
	}
	if errors.Is(err, ErrUnknown) {
		s.end(err)
	}
	if err != nil {
		return err
	}
	if thisMove != s.moves {
		return errors.New("a newer carrier has taken over")
	}
	if !s.unacked.canDrop(acked) {
		// Such a count comes from a hello that a later one has overtaken. It must not end the stream.
		return errProtocol
	}
	s.unacked.drop(acked)
	s.attach(conn)
	return nil
}
