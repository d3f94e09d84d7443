package stripe

import (
	"encoding/binary"
	"slices"
	"sync"

	"golang.org/x/crypto/ssh"
)

const (
	// channelWindow is how much x/crypto/ssh lets one channel have in flight.
	channelWindow = 2 << 20

	// maxLanes bounds one direction of one forward, and so the memory that a stalled reader holds.
	maxLanes = 10

	// maxSessionLanes bounds the lanes of one session.
	maxSessionLanes = 8 * maxLanes

	// MaxOffers is well above how many offers of lanes one end has open at a time. A client must have room to queue them, since
	// it cannot accept any during a key exchange, and SSH stops reading when offers pile up.
	MaxOffers = 2 * maxSessionLanes
)

// grow starts opening lanes, so that together they hold twice what the path does. It does not wait for them.
// While the lanes are the limit, the path seems to hold just what they do, so their number doubles with each round trip.
func (f *Forward) grow() {
	wanted := min(1+2*f.session.path.InFlight()/channelWindow, maxLanes)
	f.mu.Lock()
	defer f.mu.Unlock()
	have := len(f.outgoing)
	if f.growthBlocked || have >= wanted || f.session.atLaneLimit() {
		return
	}
	f.growthBlocked = true
	f.session.addLanes(wanted - have) // Offers count too, which keeps them within MaxOffers.
	go f.openLanes(have, wanted)
}

// openLanes opens the lanes with the numbers from first up to end, all at once, and gives them to the writer.
func (f *Forward) openLanes(first, end int) {
	opened := make([]ssh.Channel, end-first)
	var opening sync.WaitGroup
	for i := range opened {
		opening.Go(func() { opened[i] = f.openLane(first + i) })
	}
	opening.Wait()
	f.session.addLanes(-len(opened))

	// The writer's lanes must be numbered without gaps, so those after a refused one are of no use.
	usable := len(opened)
	firstRefused := slices.Index(opened, nil)
	if firstRefused >= 0 {
		usable = firstRefused
	}
	f.mu.Lock()
	f.growthBlocked = firstRefused >= 0
	if f.closed {
		usable = 0
	}
	f.outgoing = append(f.outgoing, opened[:usable]...)
	f.mu.Unlock()
	closeAll(opened[usable:])
}

// openLane opens one lane. It returns nil if the peer refuses it, or the session has ended.
func (f *Forward) openLane(lane int) ssh.Channel {
	extra := binary.BigEndian.AppendUint32(nil, f.id)
	extra = append(extra, byte(lane)) //nolint:gosec // It is below maxLanes.
	ch, requests, err := f.session.conn.OpenChannel(LaneChannel, extra)
	if err != nil {
		return nil
	}
	f.session.countLane(ch, requests)
	return ch
}

// AcceptLane accepts or rejects an offer of a [LaneChannel]. It must be given one offer at a time.
func (s *Session) AcceptLane(offer ssh.NewChannel) {
	if !s.tryAcceptLane(offer) {
		_ = offer.Reject(ssh.ResourceShortage, "no further lane")
	}
}

// tryAcceptLane reports false if the offer is to be rejected.
func (s *Session) tryAcceptLane(offer ssh.NewChannel) bool {
	extra := offer.ExtraData()
	if len(extra) != idSize+1 {
		return false
	}
	f := s.find(binary.BigEndian.Uint32(extra))
	if f == nil || s.atLaneLimit() {
		return false
	}
	return f.acceptLane(int(extra[idSize]), offer)
}

// acceptLane reports false if the offer is to be rejected. It holds f.mu from before the peer hears of the lane until
// the reader can find it.
func (f *Forward) acceptLane(lane int, offer ssh.NewChannel) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.incoming == nil {
		f.incoming = make([]ssh.Channel, maxLanes)
	}
	isFree := lane >= 1 && lane < maxLanes && f.incoming[lane] == nil
	if f.closed || !isFree {
		return false
	}
	ch, requests, err := offer.Accept()
	if err != nil {
		return true // The session has ended, so there is nobody to tell.
	}
	f.incoming[lane] = ch
	f.session.countLane(ch, requests)
	return true
}

// incomingLane returns the peer's lane with that number, or nil if it has opened none.
func (f *Forward) incomingLane(lane int) ssh.Channel {
	if lane == 0 {
		return f.lane0
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if lane >= len(f.incoming) {
		return nil
	}
	return f.incoming[lane]
}

// countLane counts a lane until both ends have closed it, because until then it can hold a window of data.
func (s *Session) countLane(ch ssh.Channel, requests <-chan *ssh.Request) {
	s.addLanes(1)
	go func() {
		serveRequests(ch, requests)
		s.addLanes(-1)
	}()
}

func (s *Session) addLanes(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lanes += n
}

func (s *Session) atLaneLimit() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lanes >= maxSessionLanes
}

// closeAll closes each of lanes that is not nil.
func closeAll(lanes []ssh.Channel) {
	for _, ch := range lanes {
		if ch != nil {
			ch.Close()
		}
	}
}
