package relay

import (
	"errors"
	"io"
	"net/netip"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
)

// ipv6SourceBits is the prefix that counts as one address. One subscriber has at least a network of that size.
const ipv6SourceBits = 64

var errLimit = errors.New("too many connections")

// A limiter counts connections, so that no address, and no crowd of strangers, can use up the relay.
type limiter struct {
	limits         config.Limits
	exemptLoopback bool

	mu         sync.Mutex
	perSource  map[netip.Prefix]int
	handshakes int
}

func newLimiter(limits config.Limits, exemptLoopback bool) *limiter {
	return &limiter{limits: limits, exemptLoopback: exemptLoopback, perSource: make(map[netip.Prefix]int)}
}

// A slot is one connection's place in a limiter. A nil slot is that of a connection which is not counted, and its
// methods do nothing.
type slot struct {
	limiter  *limiter
	source   netip.Prefix
	deadline time.Time
	timer    *time.Timer

	// limiter.mu guards these.
	counted     bool // It counts for its source.
	handshaking bool // It counts as an unfinished handshake.
}

// takeSlot counts a connection that is beginning its handshake, as [limiter.take] does, and logs a refusal.
func (r *Relay) takeSlot(conn io.Closer, from netip.AddrPort, deadline time.Time) (*slot, bool) {
	s, ok := r.limiter.take(conn, from.Addr(), deadline)
	if !ok {
		r.limitLog.Do(func() { r.log.Warn("connection limited", "address", from, "reason", errLimit) })
	}
	return s, ok
}

// take returns nil and false past a limit. Otherwise the caller must release the slot, and conn is closed unless its
// handshake has finished by the deadline. A zero deadline is keepalive.Handshake from now.
func (l *limiter) take(conn io.Closer, from netip.Addr, deadline time.Time) (*slot, bool) {
	source := sourceOf(from)
	exempt := l.exemptLoopback && from.IsLoopback()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.handshakes >= l.limits.MaxHandshakes {
		return nil, false
	}
	if l.perSource[source] >= l.limits.MaxConnectionsPerIP && !exempt {
		return nil, false
	}
	l.perSource[source]++
	l.handshakes++
	if deadline.IsZero() {
		deadline = time.Now().Add(keepalive.Handshake)
	}
	return &slot{
		limiter:     l,
		source:      source,
		deadline:    deadline,
		timer:       time.AfterFunc(time.Until(deadline), func() { conn.Close() }),
		counted:     true,
		handshaking: true,
	}, true
}

// sourceOf returns the network whose connections are counted together with those of ip.
func sourceOf(ip netip.Addr) netip.Prefix {
	bits := ip.BitLen()
	if ip.Is6() {
		bits = ipv6SourceBits
	}
	source, _ := ip.Prefix(bits) // The length fits the address.
	return source
}

// finishHandshake lifts the deadline. The slot still counts for its source.
func (s *slot) finishHandshake() {
	if s == nil {
		return
	}
	s.limiter.mu.Lock()
	defer s.limiter.mu.Unlock()
	s.finishLocked()
}

func (s *slot) finishLocked() {
	if s.handshaking {
		s.timer.Stop()
		s.handshaking = false
		s.limiter.handshakes--
	}
}

// release gives the slot up. It returns the deadline if the handshake had not finished, and otherwise the zero time.
// Releasing twice is harmless.
func (s *slot) release() time.Time {
	if s == nil {
		return time.Time{}
	}
	l := s.limiter
	l.mu.Lock()
	defer l.mu.Unlock()
	if s.counted {
		s.counted = false
		l.perSource[s.source]--
		if l.perSource[s.source] == 0 {
			delete(l.perSource, s.source)
		}
	}
	if !s.handshaking {
		return time.Time{}
	}
	s.finishLocked()
	return s.deadline
}
