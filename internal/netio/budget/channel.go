package budget

import (
	"io"
	"net"
	"sync"
	"sync/atomic"

	"golang.org/x/crypto/ssh"
)

// Track returns an offer whose channel, once accepted, is counted. The caller must close that channel.
func (c *Conn) Track(offer ssh.NewChannel) ssh.NewChannel {
	return trackedOffer{NewChannel: offer, conn: c}
}

type trackedOffer struct {
	ssh.NewChannel
	conn *Conn
}

func (o trackedOffer) Accept() (ssh.Channel, <-chan *ssh.Request, error) {
	return o.conn.track(o.NewChannel.Accept())
}

// Opener returns the SSH connection that runs over c, such that the channels which it opens are counted too.
func (c *Conn) Opener(conn ssh.Conn) ssh.Conn { return opener{Conn: conn, beneath: c} }

type opener struct {
	ssh.Conn
	beneath *Conn
}

func (o opener) OpenChannel(kind string, extra []byte) (ssh.Channel, <-chan *ssh.Request, error) {
	return o.beneath.track(o.Conn.OpenChannel(kind, extra))
}

// track takes the results of accepting or opening a channel.
func (c *Conn) track(raw ssh.Channel, requests <-chan *ssh.Request, err error) (ssh.Channel, <-chan *ssh.Request, error) {
	if err != nil {
		return nil, nil, err
	}
	ch := &channel{Channel: raw, conn: c, requests: requests}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.channels[ch] = struct{}{}
	return ch, requests, nil
}

// A channel counts what is read from it, and can tell when it is empty.
type channel struct {
	ssh.Channel
	conn     *Conn
	requests <-chan *ssh.Request

	closed         atomic.Bool
	reading        atomic.Bool // A read is under way.
	atEnd          atomic.Bool // The last probe has found the end of the data.
	drainingStderr atomic.Bool

	readMu    sync.Mutex // readMu is held during each read, so that a probe keeps the bytes in order.
	peeked    [1]byte
	hasPeeked bool
}

func (ch *channel) Read(p []byte) (int, error) {
	ch.readMu.Lock()
	defer ch.readMu.Unlock()
	if ch.closed.Load() {
		return 0, net.ErrClosed
	}
	if ch.hasPeeked && len(p) > 0 {
		ch.hasPeeked = false
		return copy(p, ch.peeked[:]), nil
	}
	return ch.read(p)
}

func (ch *channel) Write(p []byte) (int, error) {
	if ch.closed.Load() {
		return 0, net.ErrClosed
	}
	return ch.Channel.Write(p)
}

// read reads from SSH. The caller holds ch.readMu.
func (ch *channel) read(p []byte) (int, error) {
	ch.reading.Store(true)
	n, err := ch.Channel.Read(p)
	ch.reading.Store(false)
	ch.conn.add(-int64(n))
	return n, err
}

// probe has some goroutine read the channel, since only a read that waits shows it to be empty. It does not block.
func (ch *channel) probe() {
	// No forward uses the stream of errors, but a client can fill it.
	if ch.drainingStderr.CompareAndSwap(false, true) {
		go func() {
			ch.discard(ch.Stderr())
			ch.drainingStderr.Store(false)
		}()
	}

	ch.atEnd.Store(false)
	if !ch.readMu.TryLock() {
		return
	}
	if ch.hasPeeked {
		ch.readMu.Unlock()
		return
	}
	go func() {
		defer ch.readMu.Unlock()
		n, _ := ch.read(ch.peeked[:]) // The next read meets the error again.
		ch.hasPeeked = n > 0
		ch.atEnd.Store(n == 0)
	}()
}

func (ch *channel) isEmpty() bool { return ch.reading.Load() || ch.atEnd.Load() }

func (ch *channel) discard(r io.Reader) {
	buf := make([]byte, 512)
	for {
		n, err := r.Read(buf)
		ch.conn.add(-int64(n))
		if err != nil {
			return
		}
	}
}

// Close closes the channel as [Conn.CloseChannelsWith] has said. It also frees
// what the channel holds, and what still arrives until the peer has closed it too.
func (ch *channel) Close() error {
	if ch.closed.Swap(true) {
		return nil
	}
	go ch.drain()
	return ch.conn.closeChannel(ch.Channel)
}

func (ch *channel) drain() {
	discardData := func() {
		ch.readMu.Lock()
		defer ch.readMu.Unlock()
		ch.discard(ch.Channel)
	}
	discardData()
	ssh.DiscardRequests(ch.requests)
	discardData() // SSH takes data even after its end.

	ch.conn.mu.Lock()
	defer ch.conn.mu.Unlock()
	delete(ch.conn.channels, ch)
}
