package tunnel

import (
	"errors"
	"io"

	"golang.org/x/crypto/ssh"
)

// A Channel is the SSH end of a plain direct-tcpip forward. It implements pipe.End.
type Channel struct {
	ssh.Channel
	lost func() error
	gone chan struct{}
}

// NewChannel takes over ch and its requests. lost returns an error once the session's connection has ended.
func NewChannel(ch ssh.Channel, requests <-chan *ssh.Request, lost func() error) *Channel {
	c := &Channel{Channel: ch, lost: lost, gone: make(chan struct{})}
	go func() {
		ssh.DiscardRequests(requests)
		close(c.gone)
	}()
	return c
}

// Read does not let the loss of the session pass for an orderly end, as x/crypto would.
func (c *Channel) Read(p []byte) (int, error) {
	n, err := c.Channel.Read(p)
	if errors.Is(err, io.EOF) && c.lost() != nil {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

// Abort closes the channel. SSH has no way to say more.
func (c *Channel) Abort() { c.Close() }

// Gone is closed once the peer has closed the channel, or the session has ended.
func (c *Channel) Gone() <-chan struct{} { return c.gone }
