package serve

import (
	"maps"
	"slices"

	"github.com/tw-tunnel/tw/internal/resume"

	"github.com/tw-tunnel/tw/internal/tunnel"
)

func (s *Server) liveSessions() []*session {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.sessions))
}

// makeRoom reports whether one more session may open. At the limit, one that has lost its path gives way.
func (s *Server) makeRoom() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.sessions)-len(s.displaced) < s.settings.MaxSessions {
		return true
	}
	for sess := range s.sessions {
		if sess.waiting() {
			_ = sess.stream.Abandon(resume.ErrGone)
			s.displaced[sess] = struct{}{}
			return true
		}
	}
	return false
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
	case len(s.sessions)-len(s.displaced) > s.settings.MaxSessions: // several passed makeRoom at once
		return tunnel.Busy
	}
	return ""
}

func (s *Server) exit(sess *session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.sessions, sess)
	delete(s.displaced, sess)
	if sess.stream != nil {
		if key := (streamKey{sess.arrival().uuid, sess.stream.ID()}); s.resumable[key] == sess {
			delete(s.resumable, key)
		}
	}
	s.up, s.down = s.up+sess.past.Up.Load(), s.down+sess.past.Down.Load()
}
