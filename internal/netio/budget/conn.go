package budget

import (
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"
)

const (
	// channelWindow is how much x/crypto/ssh lets a peer send on a channel that is not being read.
	channelWindow = 2 << 20

	// A connection that holds less than minUnread never pauses, so a user's other sessions stay usable.
	minUnread = 16 << 10

	// step is how much more a connection may hold after each tick, while the budget is nearly spent.
	step = 24 << 10

	// After each maxPause without room, a connection reads trickle bytes, so that its path is not taken for dead.
	// After maxPauses in a row, it fails.
	maxPause  = time.Second
	trickle   = 512
	maxPauses = 120
)

// ErrNoRoom ends a connection whose data has filled the budget, and goes nowhere.
var ErrNoRoom = errors.New("the user's buffer stays full")

// A Conn lies beneath the server's side of SSH. Between [Conn.Join] and [Conn.Leave], what it reads counts against
// a budget until it is read from a channel. Every channel must pass through [Conn.Track] or [Conn.Opener].
type Conn struct {
	net.Conn
	budget  atomic.Pointer[Budget]
	left    atomic.Bool
	writing atomic.Bool

	closeChannel func(ssh.Channel) error

	// Only Read uses these fields.
	pauses  int   // pauses counts those in a row that have brought no room.
	allowed int64 // allowed is how high unread may rise before the next pause, while the budget is nearly spent.

	// unread is what was read here, less what was read from channels. It also has SSH's own bytes, until a recount.
	unread atomic.Int64

	mu       sync.Mutex
	channels map[*channel]struct{}
}

// NewConn wraps conn. Closing the result closes conn.
func NewConn(conn net.Conn) *Conn {
	return &Conn{Conn: conn, closeChannel: ssh.Channel.Close, channels: make(map[*channel]struct{})}
}

// CloseChannelsWith has f take the place of closing a channel. Call it before any channel is accepted.
func (c *Conn) CloseChannelsWith(f func(ssh.Channel) error) { c.closeChannel = f }

// Join starts counting. Call it once, before any channel is accepted.
func (c *Conn) Join(b *Budget) { c.budget.Store(b) }

// Leave gives back all that the connection holds.
func (c *Conn) Leave() {
	c.left.Store(true)
	c.add(0)
}

func (c *Conn) add(n int64) {
	b := c.budget.Load()
	if b == nil {
		return
	}
	c.unread.Add(n)
	b.unread.Add(n)
	if c.left.Load() {
		b.unread.Add(-c.unread.Swap(0))
	}
}

// Read pauses while the budget is nearly spent.
func (c *Conn) Read(p []byte) (int, error) {
	if c.awaitRoom() {
		c.pauses = 0
	} else {
		c.pauses++
		p = p[:min(len(p), trickle)]
	}
	if c.pauses > maxPauses {
		return 0, ErrNoRoom
	}
	n, err := c.Conn.Read(p)
	c.add(int64(n))
	return n, err
}

func (c *Conn) Write(p []byte) (int, error) {
	c.writing.Store(true)
	defer c.writing.Store(false)
	return c.Conn.Write(p)
}

// awaitRoom reports false if no room has come within maxPause. The last of the budget is handed out step by step, so
// that the forwards that move are still served while it is not yet known which uploads have stalled.
func (c *Conn) awaitRoom() bool {
	b := c.budget.Load()
	if b == nil || c.unread.Load() < minUnread || !b.isNearlySpent() {
		c.allowed = 0
		return true
	}
	if c.unread.Load() < c.allowed && !b.isSpent() {
		return true
	}
	for range maxPause / tick {
		c.probeChannels()
		time.Sleep(tick)
		c.recount()
		b.relieve()
		if c.unread.Load() < minUnread || !b.isSpent() {
			c.allowed = c.unread.Load() + step
			return true
		}
	}
	return false
}

func (c *Conn) probeChannels() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for ch := range c.channels {
		ch.probe()
	}
}

// recount lowers unread to what the channels can hold at most, which rids it of SSH's own bytes. It must follow
// probeChannels, with nothing read in between.
func (c *Conn) recount() {
	if c.writing.Load() {
		return // The readers of channels may be waiting to send, and would pass for waiting on empty channels.
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	var most int64
	for ch := range c.channels {
		if !ch.isEmpty() {
			most += channelWindow
		}
	}
	if excess := c.unread.Load() - most; excess > 0 {
		c.add(-excess)
	}
}
