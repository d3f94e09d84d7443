package serve

import (
	"maps"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/wire/resume"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

func (s *Server) liveSessions() []*session {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.sessions))
}

// hasRoom reports whether one more session could open. At the limit, one that has lost its path would give way.
func (s *Server) hasRoom() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.sessions)-len(s.displaced) < s.settings.MaxSessions || s.displaceable() != nil
}

// displaceable returns a session that has lost its path, or nil. The caller holds s.mu.
func (s *Server) displaceable() *session {
	for sess := range s.sessions {
		if _, gone := s.displaced[sess]; !gone && sess.waiting() {
			return sess
		}
	}
	return nil
}

// makeRoom brings the sessions within the limit, or reports false. The caller holds s.mu.
func (s *Server) makeRoom() bool {
	if len(s.sessions)-len(s.displaced) <= s.settings.MaxSessions {
		return true
	}
	sess := s.displaceable()
	if sess != nil {
		_ = sess.stream.Abandon(resume.ErrGone)
		s.displaced[sess] = struct{}{}
	}
	return sess != nil
}

// rival returns the session that holds who's lease, if that allows only one. The caller holds s.mu.
func (s *Server) rival(who identity) *session {
	if who.lease == nil || !who.lease.Single {
		return nil
	}
	return s.sole[who.lease.ID]
}

// awaitTurn reports whether who may have a session now. It allows a moment for one that is just closing. One that
// has lost its path gives way, unless it still has its connection to the target.
func (s *Server) awaitTurn(who identity) bool {
	s.mu.Lock()
	other := s.rival(who)
	s.mu.Unlock()
	if other == nil {
		return true
	}
	if other.waiting() && len(other.describe().Forwards) == 0 {
		other.wire.Close()
	}
	select {
	case <-other.done:
		return true
	case <-time.After(farewell):
		return false
	}
}

// enter lists the session, and returns why it may not stay, or "".
func (s *Server) enter(sess *session) tunnel.Reason {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sessions[sess] = struct{}{}
	if sess.stream != nil {
		s.resumable[streamKey{sess.arrival().uuid, sess.stream.ID()}] = sess
	}
	switch {
	case s.stopping:
		return tunnel.Shutdown
	case !s.makeRoom(): // several passed hasRoom at once
		return tunnel.Busy
	case s.rival(sess.identity) != nil: // likewise awaitTurn
		return tunnel.InUse
	case sess.lease != nil && sess.lease.Single:
		s.sole[sess.lease.ID] = sess
	}
	return ""
}

func (s *Server) exit(sess *session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.sessions, sess)
	delete(s.displaced, sess)
	if s.rival(sess.identity) == sess {
		delete(s.sole, sess.lease.ID)
	}
	if sess.stream != nil {
		if key := (streamKey{sess.arrival().uuid, sess.stream.ID()}); s.resumable[key] == sess {
			delete(s.resumable, key)
		}
	}
	s.up, s.down = s.up+sess.past.Up.Load(), s.down+sess.past.Down.Load()
}
