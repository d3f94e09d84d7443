// Package keepalive notices an SSH connection whose path has died without closing, which x/crypto/ssh does not.
package keepalive

import (
	"errors"
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"
)

const (
	// Interval is the time between two keepalives.
	Interval = 4 * time.Second

	// Timeout is the silence after which a path counts as dead.
	Timeout = 3 * Interval

	// Frequent is the time between two on a server's few lasting connections to a relay. Some fronts cut a response
	// that is silent for a few seconds.
	Frequent = 2 * time.Second

	// Handshake is the time that a peer has from its first byte to being let in.
	Handshake = 30 * time.Second
)

// ErrSilent says that a path has carried nothing for [Timeout].
var ErrSilent = errors.New("no answer to the keepalives")

// A Conn lies beneath SSH, and notes when bytes last came and why they stopped.
type Conn struct {
	net.Conn
	opened time.Time
	heard  atomic.Int64 // the time from opened to the last read
	ended  atomic.Pointer[error]
}

// Watch wraps conn.
func Watch(conn net.Conn) *Conn { return &Conn{Conn: conn, opened: time.Now()} }

func (c *Conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if err != nil {
		c.end(err)
	}
	c.heard.Store(int64(time.Since(c.opened)))
	return n, err
}

// Close closes the connection beneath.
func (c *Conn) Close() error {
	c.end(net.ErrClosed)
	return c.Conn.Close()
}

func (c *Conn) end(why error) { c.ended.CompareAndSwap(nil, &why) }

// Err returns why the connection ended, or nil while it lasts. It is set before SSH learns of the end.
func (c *Conn) Err() error {
	if err := c.ended.Load(); err != nil {
		return *err
	}
	return nil
}

// Run sends keepalives on session, which runs over c, and closes c when the path falls silent.
// It returns when the session has ended, with the reason.
func (c *Conn) Run(session ssh.Conn, interval time.Duration) error {
	ended := make(chan struct{})
	go func() {
		_ = session.Wait() // c.Err has the cause
		close(ended)
	}()
	asking := make(chan struct{}, 1) // holds a token while a keepalive is unanswered
	defer func() { asking <- struct{}{} }()
	tick, silence := time.NewTicker(interval), time.NewTimer(Timeout)
	defer tick.Stop()
	defer silence.Stop()
	for {
		select {
		case <-ended:
			c.Close()
			return c.Err()
		case <-silence.C:
			if quiet := time.Since(c.opened) - time.Duration(c.heard.Load()); quiet < Timeout {
				silence.Reset(Timeout - quiet)
				continue
			}
			c.end(ErrSilent)
			c.Close()
		case <-tick.C:
			select {
			case asking <- struct{}{}:
				go func() {
					_, _, _ = session.SendRequest("keepalive@openssh.com", true, nil) // any answer will do
					<-asking
				}()
			default:
			}
		}
	}
}
