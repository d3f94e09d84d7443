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

// On every carrier the server first sends [Greeting], which is its SSH identification line. A plain SSH client
// goes on from there. A tw client instead sends a hello:
//
//	0x00 'T' 'W'   version (1 byte)   0 for a new stream or 1 to resume (1 byte)   ID (16 bytes)   received (8 bytes)
//
// and the server answers:
//
//	a status (1 byte)   received (8 bytes)

// Greeting is what a server sends first.
const Greeting = "SSH-2.0-tw\r\n"

const (
	magic      = "\x00TW"
	version    = 1
	helloSize  = len(magic) + 2 + len(ID{}) + 8
	answerSize = 9
)

const (
	statusOK = iota
	statusUnknown
	statusVersion
)

// ErrUnknown says that the server does not have the stream, or not for this user.
var ErrUnknown = errors.New("the server no longer has this session")

// An ID names a stream. It is random, so knowing it is part of the right to resume.
type ID [16]byte

// A Hello is a tw client's first message on a carrier.
type Hello struct {
	ID       ID
	Resuming bool
	received uint64
}

// AwaitGreeting reads the greeting, which shows that the whole way to the server works.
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

// Greet is the server's side. For a tw client it returns the hello. For any other it returns a connection on which
// to run SSH from the start.
func Greet(conn net.Conn) (_ *Hello, plain net.Conn, _ error) {
	if _, err := io.WriteString(conn, Greeting); err != nil {
		return nil, nil, err
	}
	raw := make([]byte, helloSize)
	if _, err := io.ReadFull(conn, raw[:1]); err != nil {
		return nil, nil, err
	}
	if raw[0] != magic[0] {
		return nil, &greeted{netio.Unread(conn, raw[:1]), len(Greeting)}, nil
	}
	if _, err := io.ReadFull(conn, raw[1:]); err != nil {
		return nil, nil, err
	}
	if !bytes.HasPrefix(raw, []byte(magic)) || raw[3] != version {
		return nil, nil, errors.Join(errors.New("the client speaks a newer protocol"), answer(conn, statusVersion, 0))
	}
	return &Hello{ID(raw[5:]), raw[4] != 0, binary.BigEndian.Uint64(raw[helloSize-8:])}, nil, nil
}

// greeted drops the first bytes written, which the greeting has sent already.
type greeted struct {
	net.Conn
	skip int
}

func (g *greeted) Write(p []byte) (int, error) {
	skipped := min(g.skip, len(p))
	if g.skip -= skipped; skipped == len(p) {
		return skipped, nil
	}
	n, err := g.Conn.Write(p[skipped:])
	return skipped + n, err
}

func answer(conn io.Writer, status byte, received uint64) error {
	_, err := conn.Write(binary.BigEndian.AppendUint64([]byte{status}, received))
	return err
}

// ask sends a hello, and returns how much the server has received.
func (h Hello) ask(conn io.ReadWriter) (uint64, error) {
	raw := append([]byte(magic), version, 0)
	if h.Resuming {
		raw[4] = 1
	}
	if _, err := conn.Write(binary.BigEndian.AppendUint64(append(raw, h.ID[:]...), h.received)); err != nil {
		return 0, err
	}
	var reply [answerSize]byte
	if _, err := io.ReadFull(conn, reply[:]); err != nil {
		return 0, fmt.Errorf("the server did not answer: %w", err)
	}
	switch reply[0] {
	case statusOK:
		return binary.BigEndian.Uint64(reply[1:]), nil
	case statusVersion:
		return 0, hint.New("the server runs an older version of tw", "upgrade tw on the server")
	}
	return 0, ErrUnknown
}

// Open starts a stream, at the client, on a carrier that has been greeted.
func Open(conn net.Conn) (*Stream, error) {
	var h Hello
	_, _ = rand.Read(h.ID[:]) // it cannot fail
	if _, err := h.ask(conn); err != nil {
		return nil, err
	}
	return newStream(h.ID, conn), nil
}

// Accept starts the stream that h asks for, at the server.
func Accept(conn net.Conn, h *Hello) (*Stream, error) {
	if err := answer(conn, statusOK, 0); err != nil {
		return nil, err
	}
	return newStream(h.ID, conn), nil
}

// Decline tells the client that there is nothing to resume.
func Decline(conn net.Conn) { _ = answer(conn, statusUnknown, 0) } // if it is lost, the client asks again

// ID returns the stream's name.
func (s *Stream) ID() ID { return s.id }

// Resume moves the stream, at the client, to a carrier that has been greeted. After [ErrUnknown] it has ended.
func (s *Stream) Resume(conn net.Conn) error {
	return s.move(conn, func(received uint64) (uint64, error) { return Hello{s.id, true, received}.ask(conn) })
}

// Rejoin moves the stream, at the server, to the carrier on which h came.
func (s *Stream) Rejoin(conn net.Conn, h *Hello) error {
	return s.move(conn, func(received uint64) (uint64, error) { return h.received, answer(conn, statusOK, received) })
}

// move leaves the old carrier, so that the count of received bytes stands still while the ends exchange theirs.
func (s *Stream) move(conn net.Conn, exchange func(received uint64) (uint64, error)) error {
	s.mu.Lock()
	s.detach(s.leg, errLost)
	s.moves++
	received, move, err := s.received, s.moves, s.err
	s.mu.Unlock()
	if err != nil {
		return err
	}
	theirs, err := exchange(received)

	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.err != nil:
		return s.err
	case errors.Is(err, ErrUnknown):
		s.end(err)
	case err == nil && move != s.moves:
		err = errors.New("a newer carrier has taken over")
	case err == nil:
		// A count that does not fit comes from a hello that was overtaken on its way. It must not end the stream.
		if err = s.acknowledge(theirs); err == nil {
			s.attach(conn)
		}
	}
	return err
}
