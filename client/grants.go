package client

import (
	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// The server decides on every forward. A session tracks its grants only so that errors can be prompt and exact.

// A grantState is what a session knows of its right to one target.
type grantState int

const (
	grantUnknown   grantState = iota
	grantListed               // The latest access event lists it.
	grantProbed               // The server has allowed it since that event.
	grantWithdrawn            // An earlier access event listed it, and the latest does not.
)

// setGranted takes over the targets of an access event.
func (s *session) setGranted(ports []target.Mapping) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for to, state := range s.grants {
		if state == grantListed {
			s.grants[to] = grantWithdrawn
		} else {
			delete(s.grants, to)
		}
	}
	for _, m := range ports {
		s.grants[m.Target] = grantListed
	}
}

func (s *session) grantOf(to target.Target) grantState {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.grants[to]
}

// checkGrant returns the server's refusal of a target, if it has one. A target that the access event does not list
// may still be granted, by a wildcard. A striped forward gets no answer when it is allowed, so the server is asked
// with a plain one, which is closed at once.
func (s *session) checkGrant(to target.Target) error {
	if state := s.grantOf(to); state == grantListed || state == grantProbed {
		return nil
	}
	ch, requests, err := s.OpenChannel(tunnel.DirectTCPIP, tunnel.EncodeTarget(to))
	if err != nil {
		return err
	}
	go ssh.DiscardRequests(requests)
	ch.Close()

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.grants[to] != grantListed {
		s.grants[to] = grantProbed
	}
	return nil
}
