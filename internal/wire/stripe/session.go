package stripe

import (
	"encoding/binary"
	"errors"
	"sync"

	"golang.org/x/crypto/ssh"
)

var errMalformedOffer = errors.New("a malformed forward")

// A Path is the stream that a session's SSH connection runs over.
type Path interface {
	// Pace blocks until the path has room, and returns how many of n bytes to write now.
	Pace(n int) int

	// NoteInteractive says that a forward is exchanging small messages.
	NoteInteractive()

	// InFlight estimates how many bytes the path carries at one time.
	InFlight() int
}

// A Session holds the forwards of one SSH connection.
type Session struct {
	conn ssh.Conn
	path Path

	mu       sync.Mutex
	lastID   uint32 // lastID is the ID of the latest forward that this end has opened.
	forwards map[uint32]*Forward
	lanes    int // lanes counts the open lane channels, whichever end opened them.
}

// NewSession returns a session on conn, which runs over path.
func NewSession(conn ssh.Conn, path Path) *Session {
	return &Session{conn: conn, path: path, forwards: make(map[uint32]*Forward)}
}

// Open opens a forward that has no target yet. The caller must close it.
func (s *Session) Open() (*Forward, error) {
	s.mu.Lock()
	s.lastID++
	id := s.lastID
	s.mu.Unlock()
	ch, requests, err := s.conn.OpenChannel(ForwardChannel, binary.BigEndian.AppendUint32(nil, id))
	if err != nil {
		return nil, err
	}
	return s.add(id, ch, requests), nil
}

// Accept accepts or rejects an offer of a [ForwardChannel]. The caller must close the forward.
func (s *Session) Accept(offer ssh.NewChannel) (*Forward, error) {
	extra := offer.ExtraData()
	if len(extra) != idSize {
		return nil, rejectForward(offer)
	}
	id := binary.BigEndian.Uint32(extra)
	if s.find(id) != nil {
		return nil, rejectForward(offer)
	}
	ch, requests, err := offer.Accept()
	if err != nil {
		return nil, err
	}
	return s.add(id, ch, requests), nil
}

func rejectForward(offer ssh.NewChannel) error {
	rejectErr := offer.Reject(ssh.Prohibited, "malformed")
	return errors.Join(errMalformedOffer, rejectErr)
}

// add makes a forward of its first channel, and registers it.
func (s *Session) add(id uint32, ch ssh.Channel, requests <-chan *ssh.Request) *Forward {
	f := &Forward{
		session:  s,
		id:       id,
		lane0:    ch,
		gone:     make(chan struct{}),
		reading:  ch,
		outgoing: []ssh.Channel{ch},
	}
	go func() {
		serveRequests(ch, requests)
		close(f.gone)
	}()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forwards[id] = f
	return f
}

// find returns the open forward with that ID, or nil.
func (s *Session) find(id uint32) *Forward {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.forwards[id]
}

func (s *Session) remove(f *Forward) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.forwards, f.id)
}
