// Package stripe is the forward that two tw ends use in place of direct-tcpip, which has two costs: opening it takes
// a round trip before the first byte may go, and x/crypto/ssh fixes a channel's window at 2 MiB a round trip.
//
// The client opens channels of type [ForwardChannel] ahead of need, each with a number of its choice (4 bytes).
// When a program connects, it sends the target and the program's first bytes at once. An end with much to send on
// a long path opens more channels, of type [LaneChannel] with that number and a lane (4 + 1 bytes), and deals its
// frames out among them. The forward's own channel is lane 0. A frame is
//
//	kind (4 bits)   the lane of the next frame (4 bits)   length (3 bytes)   length bytes
//
// A forward whose channels close before the frame that ends it was cut.
package stripe

import (
	"encoding/binary"
	"errors"
	"sync"

	"golang.org/x/crypto/ssh"
)

// The types of channel.
const (
	ForwardChannel = "forward@tw"
	LaneChannel    = "lane@tw"
)

const (
	channelWindow = 2 << 20

	// maxLanes bounds one direction of one forward, and so what a stalled reader holds.
	maxLanes = 10

	// maxSessionLanes bounds the lanes of one session.
	maxSessionLanes = 8 * maxLanes
)

// A Path is what the session runs over.
type Path interface {
	// Pace waits until the path has room, and returns how many of n bytes to write now.
	Pace(n int) int

	// InFlight returns about how many bytes the path carries at one time.
	InFlight() int
}

// A Session is the forwards of one SSH connection.
type Session struct {
	conn ssh.Conn
	path Path

	mu       sync.Mutex
	last     uint32
	forwards map[uint32]*Forward
	lanes    int // those that are open, whichever end opened them
}

// NewSession returns the forwards of conn, which runs over path.
func NewSession(conn ssh.Conn, path Path) *Session {
	return &Session{conn: conn, path: path, forwards: make(map[uint32]*Forward)}
}

// Open opens a forward that has no target yet. The caller must close it.
func (s *Session) Open() (*Forward, error) {
	s.mu.Lock()
	s.last++
	id := s.last
	s.mu.Unlock()
	ch, requests, err := s.conn.OpenChannel(ForwardChannel, binary.BigEndian.AppendUint32(nil, id))
	if err != nil {
		return nil, err
	}
	return s.adopt(id, ch, requests), nil
}

// Accept takes an offer of a [ForwardChannel], or rejects it. The caller must close the forward.
func (s *Session) Accept(offer ssh.NewChannel) (*Forward, error) {
	if len(offer.ExtraData()) != 4 || s.find(offer.ExtraData()) != nil {
		return nil, errors.Join(errors.New("a malformed forward"), offer.Reject(ssh.Prohibited, "malformed"))
	}
	ch, requests, err := offer.Accept()
	if err != nil {
		return nil, err
	}
	return s.adopt(binary.BigEndian.Uint32(offer.ExtraData()), ch, requests), nil
}

func (s *Session) find(id []byte) *Forward {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.forwards[binary.BigEndian.Uint32(id)]
}

func (s *Session) adopt(id uint32, ch ssh.Channel, requests <-chan *ssh.Request) *Forward {
	f := &Forward{session: s, id: id, own: ch, reading: ch, gone: make(chan struct{}), out: []ssh.Channel{ch}}
	go func() {
		ssh.DiscardRequests(requests)
		close(f.gone)
	}()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forwards[id] = f
	return f
}

// AcceptLane takes an offer of a [LaneChannel], or rejects it. Offers must be passed one at a time.
func (s *Session) AcceptLane(offer ssh.NewChannel) {
	extra := offer.ExtraData()
	var f *Forward
	if len(extra) == 5 {
		f = s.find(extra)
	}
	if f == nil || s.full() || !f.acceptLane(int(extra[4]), offer) {
		_ = offer.Reject(ssh.ResourceShortage, "no further lane")
	}
}

// countLane counts a lane until both ends have closed it, since until then it can hold a window of data.
func (s *Session) countLane(requests <-chan *ssh.Request) {
	s.addLanes(1)
	go func() {
		ssh.DiscardRequests(requests)
		s.addLanes(-1)
	}()
}

func (s *Session) full() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lanes >= maxSessionLanes
}

func (s *Session) addLanes(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lanes += n
}

func (s *Session) forget(f *Forward) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.forwards, f.id)
}
