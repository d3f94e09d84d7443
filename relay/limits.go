package relay

import (
	"net/netip"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/netio/keepalive"
)

// A census counts connections, so that no address, and no crowd of strangers, can take what the relay has.
type census struct {
	maxPerAddress  int
	maxHandshakes  int
	exemptLoopback bool

	mu         sync.Mutex
	perAddress map[netip.Prefix]int
	handshakes int
}

// A seat is one connection's place in the census. A nil seat is that of a connection which is not counted.
type seat struct {
	census   *census
	source   netip.Prefix
	deadline time.Time
	timer    *time.Timer

	// Under census.mu.
	counted, unfinished bool
}

// take returns false past a limit. Unless the handshake has finished by the deadline, it calls expire.
// A zero deadline is keepalive.Handshake from now.
func (c *census) take(from netip.Addr, deadline time.Time, expire func()) (*seat, bool) {
	bits := from.BitLen()
	if from.Is6() {
		bits = 64 // one subscriber has at least that many
	}
	source, _ := from.Prefix(bits)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.handshakes >= c.maxHandshakes || c.perAddress[source] >= c.maxPerAddress && (!c.exemptLoopback || !from.IsLoopback()) {
		return nil, false
	}
	c.perAddress[source]++
	c.handshakes++
	if deadline.IsZero() {
		deadline = time.Now().Add(keepalive.Handshake)
	}
	return &seat{c, source, deadline, time.AfterFunc(time.Until(deadline), expire), true, true}, true
}

// finish ends the handshake. The seat still counts for its address.
func (s *seat) finish() {
	if s == nil {
		return
	}
	s.timer.Stop()
	s.census.mu.Lock()
	defer s.census.mu.Unlock()
	if s.unfinished {
		s.unfinished = false
		s.census.handshakes--
	}
}

// leave gives the seat up, and returns the deadline of a handshake that had not finished. Leaving twice is harmless.
func (s *seat) leave() (deadline time.Time) {
	if s == nil {
		return deadline
	}
	defer s.finish()
	c := s.census
	c.mu.Lock()
	defer c.mu.Unlock()
	if s.counted {
		if s.counted, c.perAddress[s.source] = false, c.perAddress[s.source]-1; c.perAddress[s.source] == 0 {
			delete(c.perAddress, s.source)
		}
	}
	if s.unfinished {
		deadline = s.deadline
	}
	return deadline
}
