package p2p

import (
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/tw-tunnel/tw/internal/netio/keepalive"
)

const (
	// MaxPaths is how many attempts and paths one user may have at a time. Further sessions stay on the relay.
	MaxPaths = 16

	// A user can have maxCredit probes sent to addresses that never prove to be theirs, and then one in each creditInterval.
	maxCredit      = 16
	creditInterval = 5 * time.Second

	// Probing back leaves this much credit for answers, so that a device which keeps failing does not shut out the user's others.
	answerReserve = 6

	// A user may start attemptBurst attempts at once, and then attemptRate in each second.
	attemptBurst = 4 * MaxPaths
	attemptRate  = 10

	// QUIC keeps each frame in a buffer for a whole packet, so bytes in small frames take this many times their size.
	frameOverhead = 13

	minWindow = 32 << 10
)

var (
	errTooManyPaths    = fmt.Errorf("this user has %d direct paths already", MaxPaths)
	errTooManyAttempts = errors.New("this user has made too many attempts")
)

// Quotas limit what each user of a server can make it send and hold. They outlast the user's sessions, so that logging in again
// gains nothing. The zero value is ready for use.
type Quotas struct {
	mu        sync.Mutex
	byUser    map[string]*quota
	cleanedAt time.Time
}

// A quota is one user's. Quotas.mu guards it.
type quota struct {
	all    *Quotas
	paths  int
	fullAt time.Time // fullAt is when the user will have all their credit again.

	attempts *rate.Limiter
	growth   uint64 // growth is by how much the windows of the user's paths have grown.
}

// takePath counts one more path of a user's. The caller must call releasePath.
func (all *Quotas) takePath(user string) (*quota, error) {
	all.mu.Lock()
	defer all.mu.Unlock()
	now := time.Now()
	if now.Sub(all.cleanedAt) > time.Minute {
		all.cleanedAt = now
		maps.DeleteFunc(all.byUser, func(_ string, q *quota) bool { return q.paths == 0 && q.fullAt.Before(now) })
	}
	if all.byUser == nil {
		all.byUser = make(map[string]*quota)
	}
	if all.byUser[user] == nil {
		all.byUser[user] = &quota{all: all, attempts: rate.NewLimiter(attemptRate, attemptBurst)}
	}
	q := all.byUser[user]
	if q.paths >= MaxPaths {
		return nil, errTooManyPaths
	}
	if !q.attempts.Allow() {
		return nil, errTooManyAttempts
	}
	q.paths++
	return q, nil
}

// releasePath takes back a path whose window has grown by that much.
func (q *quota) releasePath(growth uint64) {
	q.all.mu.Lock()
	defer q.all.mu.Unlock()
	q.paths--
	q.growth -= growth
}

// firstWindow returns a path's window at its start. The first windows of all a user's paths may take buffer bytes of memory.
func firstWindow(buffer uint64) uint64 {
	return min(max(buffer/frameOverhead/MaxPaths, minWindow), maxWindow)
}

// grow reports whether a window may grow by that much. All that the user's windows grow by may take buffer bytes of memory.
func (q *quota) grow(by, buffer uint64) bool {
	q.all.mu.Lock()
	defer q.all.mu.Unlock()
	if q.growth+by > buffer/frameOverhead {
		return false
	}
	q.growth += by
	return true
}

// spend takes the credit for one probe, unless that would leave less than reserve.
func (q *quota) spend(reserve int) bool {
	q.all.mu.Lock()
	defer q.all.mu.Unlock()
	interval := keepalive.Scale(creditInterval)
	debt := max(time.Until(q.fullAt), 0) + interval
	if debt > time.Duration(maxCredit-reserve)*interval {
		return false
	}
	q.fullAt = time.Now().Add(debt)
	return true
}

// refund returns the credit for probes that have proved to reach the user.
func (q *quota) refund(probes int) {
	q.all.mu.Lock()
	defer q.all.mu.Unlock()
	q.fullAt = q.fullAt.Add(-time.Duration(probes) * keepalive.Scale(creditInterval))
}
