package p2p

import (
	"fmt"
	"maps"
	"sync"
	"time"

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
)

var errTooManyPaths = fmt.Errorf("this user has %d direct paths already", MaxPaths)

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
		all.byUser[user] = &quota{all: all}
	}
	q := all.byUser[user]
	if q.paths >= MaxPaths {
		return nil, errTooManyPaths
	}
	q.paths++
	return q, nil
}

func (q *quota) releasePath() {
	q.all.mu.Lock()
	defer q.all.mu.Unlock()
	q.paths--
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
