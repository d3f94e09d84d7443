package tunnel

import (
	"errors"
	"io"
	"sync/atomic"

	"golang.org/x/crypto/ssh"
)

// resetRequest precedes the close of a channel whose socket failed or whose right was taken away. SSH itself has
// only an orderly end, which would let a download that was cut short pass for a whole one.
const resetRequest = "reset@tw"

var errReset = errors.New("the forward was cut")

// A Channel is the SSH end of a forward. It implements pipe.Stream.
type Channel struct {
	ssh.Channel
	lost  func() error
	reset atomic.Bool
	flush chan chan struct{} // asks serve to handle the requests that have arrived
	gone  chan struct{}
}

// NewChannel takes over ch and its requests. lost returns an error once the session's connection has ended.
func NewChannel(ch ssh.Channel, requests <-chan *ssh.Request, lost func() error) *Channel {
	c := &Channel{Channel: ch, lost: lost, flush: make(chan chan struct{}), gone: make(chan struct{})}
	go c.serve(requests)
	return c
}

func (c *Channel) serve(requests <-chan *ssh.Request) {
	defer close(c.gone)
	handle := func(req *ssh.Request) {
		if req.Type == resetRequest {
			c.reset.Store(true)
		}
		_ = req.Reply(false, nil)
	}
	for {
		select {
		case req, open := <-requests:
			if !open {
				return
			}
			handle(req)
		case done := <-c.flush:
			for range len(requests) {
				handle(<-requests)
			}
			close(done)
		}
	}
}

// Read returns io.EOF only for an orderly end.
func (c *Channel) Read(p []byte) (int, error) {
	n, err := c.Channel.Read(p)
	if !errors.Is(err, io.EOF) {
		return n, err
	}
	done := make(chan struct{})
	select {
	case c.flush <- done:
		<-done
	case <-c.gone:
	}
	if c.reset.Load() || c.lost() != nil {
		return n, errReset
	}
	return n, err
}

// Abort closes the channel so that a tw peer resets its socket.
func (c *Channel) Abort() {
	_, _ = c.SendRequest(resetRequest, false, nil) // fails only when the channel is closed already
	c.Close()
}

// Gone is closed once the peer has closed the channel, or the session has ended.
func (c *Channel) Gone() <-chan struct{} { return c.gone }
