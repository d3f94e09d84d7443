package client

import (
	"context"
	"time"
)

// stuckAfter is how long SSH has to notice that its stream has ended.
const stuckAfter = time.Second

// watchForStuck blocks until the session's SSH connection has ended, or is found stuck.
//
// x/crypto/ssh can block for good in a key exchange, and then does not even notice that its stream has ended. Package stripe
// avoids the known cause, but a server of the first release does not.
func (s *session) watchForStuck(markStuck context.CancelFunc) {
	finished := make(chan struct{})
	go func() {
		_ = s.Wait() // nextRights reports the failure.
		close(finished)
	}()
	select {
	case <-finished:
		return
	case <-s.stream.Done():
	}
	select {
	case <-finished:
	case <-time.After(stuckAfter):
		markStuck()
	}
}

// unlessStuck runs f, which uses the SSH connection. If that is stuck, it leaves f behind and reports false. Nothing can wake
// f then, so its memory is lost.
func (s *session) unlessStuck(f func()) bool {
	finished := make(chan struct{})
	go func() {
		defer close(finished)
		f()
	}()
	select {
	case <-finished:
		return true
	case <-s.stuck.Done():
		return false
	}
}
