package serve

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/text/bitrate"
	"github.com/tw-tunnel/tw/internal/wire/door"
	"github.com/tw-tunnel/tw/internal/wire/resume"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// A sessionTable has a server's open sessions, and keeps them within their limits.
type sessionTable struct {
	limit       int
	limitsStale wait.Notifier // It is notified when the shares may have other limits than they should.

	mu        sync.Mutex
	stopping  bool
	sessions  map[*session]struct{}
	leaving   map[*session]struct{} // leaving has the sessions that are turned away, or give way to a new one.
	shares    map[string]*share     // shares is keyed by the owner's name.
	limitsSet time.Time             // limitsSet is when setLimits last ran.
	bySingle  map[string]*session   // bySingle has the session of each lease that allows only one, by the lease's ID.
	byStream  map[streamKey]*session
	pastUp    int64 // pastUp and pastDown are the bytes of the sessions that have left.
	pastDown  int64
}

// A streamKey finds a session again. It has the UUID, so only the same user can.
type streamKey struct {
	uuid cred.UUID
	id   resume.ID
}

func (sess *session) streamKey() streamKey {
	return streamKey{uuid: sess.origin().uuid, id: sess.stream.ID()}
}

func newSessionTable(limit int) *sessionTable {
	return &sessionTable{
		limit:       limit,
		sessions:    make(map[*session]struct{}),
		limitsStale: wait.NewNotifier(),
		leaving:     make(map[*session]struct{}),
		shares:      make(map[string]*share),
		bySingle:    make(map[string]*session),
		byStream:    make(map[streamKey]*session),
	}
}

func (t *sessionTable) all() []*session {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Collect(maps.Keys(t.sessions))
}

// findStream returns the session on a resumable stream, or nil.
func (t *sessionTable) findStream(key streamKey) *session {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byStream[key]
}

// stop has every later session turned away.
func (t *sessionTable) stop() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.stopping = true
}

// setLimits gives each share its owner's rate, which is none if rates lacks it, and the size of its buffer.
func (t *sessionTable) setLimits(rates map[string]bitrate.Rate, buffer int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.limitsSet = time.Now()
	for name, sh := range t.shares {
		sh.setLimits(rates[name], buffer)
	}
}

// isFull reports whether a user who has no session would be turned away.
func (t *sessionTable) isFull() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.sessions)-len(t.leaving) >= t.limit
}

// checkRoom returns a refusal unless owner could open one more session from o.
func (t *sessionTable) checkRoom(owner access.Owner, o origin, settings config.Settings) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, err := t.findRoom(owner, o, settings)
	return err
}

// findRoom returns the sessions that have to give way to a new one, or a refusal. Only the owner's own give way, and
// only those that have lost their path. The caller holds t.mu.
func (t *sessionTable) findRoom(owner access.Owner, o origin, settings config.Settings) ([]*session, error) {
	// Unless the operator says otherwise, a quarter of max_sessions is kept for other users.
	ownLimit := cmp.Or(owner.MaxSessions, min(settings.MaxSessionsPerUser, t.limit-t.limit/4))
	overLimit := len(t.sessions) - len(t.leaving) + 1 - t.limit
	if sh := t.shares[owner.Name]; sh != nil && o.entrance != byDoor && len(sh.sessions) < ownLimit && overLimit <= 0 {
		return nil, nil // A login must not cost more with each session that its user has.
	}

	own := t.sessionsOf(owner)
	if o.entrance == byDoor && countAtDoor(own, o.door) >= door.MaxConnections {
		return nil, access.Refuse(tunnel.TooManySessions, errors.New("the lease has too many connections at this door"))
	}

	overOwnLimit := len(own) + 1 - ownLimit
	needed := max(overOwnLimit, overLimit)
	if needed <= 0 {
		return nil, nil
	}

	pathless := slices.DeleteFunc(own, (*session).hasPath)
	if len(pathless) < overOwnLimit {
		return nil, access.Refuse(tunnel.TooManySessions, fmt.Errorf("the user's limit on sessions, %d, is reached", ownLimit))
	}
	if len(pathless) < overLimit {
		return nil, access.Refuse(tunnel.Busy, errors.New("max_sessions is reached"))
	}
	slices.SortFunc(pathless, func(a, b *session) int {
		return cmp.Or(cmp.Compare(a.forwardCount(), b.forwardCount()), a.since.Compare(b.since))
	})
	return pathless[:needed], nil
}

// sessionsOf returns those of an owner's sessions that are not leaving. The caller holds t.mu.
func (t *sessionTable) sessionsOf(owner access.Owner) []*session {
	sh := t.shares[owner.Name]
	if sh == nil {
		return nil
	}
	var staying []*session
	for sess := range sh.sessions {
		if _, leaving := t.leaving[sess]; !leaving {
			staying = append(staying, sess)
		}
	}
	return staying
}

func countAtDoor(sessions []*session, at door.Door) int {
	count := 0
	for _, sess := range sessions {
		if sess.origin().door == at && sess.hasPath() {
			count++
		}
	}
	return count
}

// awaitTurn reports whether who's lease allows a session now. It allows a moment for one that is just closing. One that
// has lost its path gives way.
func (t *sessionTable) awaitTurn(who identity) bool {
	if !who.isSingle() {
		return true
	}
	t.mu.Lock()
	other := t.bySingle[who.lease.ID]
	t.mu.Unlock()
	if other == nil {
		return true
	}
	if other.isWaiting() {
		other.giveWay()
	}
	select {
	case <-other.done:
		return true
	case <-time.After(gracePeriod):
		return false
	}
}

// add lists the session and gives it its share. The caller must remove it later in any case. An error says why it may not
// stay, and has a tunnel.Reason. The limits are checked again here, since several logins can pass checkRoom or awaitTurn
// at once.
func (t *sessionTable) add(sess *session, settings config.Settings) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	err := t.takePlace(sess, settings)
	if err != nil {
		t.leaving[sess] = struct{}{}
	}
	t.sessions[sess] = struct{}{}
	if sess.stream != nil {
		t.byStream[sess.streamKey()] = sess
	}

	if t.shares[sess.owner.Name] == nil {
		t.shares[sess.owner.Name] = newShare(sess.owner.Rate, settings.MaxBufferPerUser.Value())
	}
	sess.share = t.shares[sess.owner.Name]
	sess.share.sessions[sess] = struct{}{}
	if t.limitsSet.After(sess.admittedAt) { // The owner's rate may have changed during the handshake.
		t.limitsStale.Notify()
	}
	return err
}

// takePlace makes room for a session that is not listed yet, or says why there is none. The caller holds t.mu.
func (t *sessionTable) takePlace(sess *session, settings config.Settings) error {
	if t.stopping {
		return tunnel.Shutdown
	}
	displaced, err := t.findRoom(sess.owner, sess.origin(), settings)
	if err != nil {
		return err
	}
	if sess.isSingle() {
		if t.bySingle[sess.lease.ID] != nil {
			return tunnel.InUse
		}
		t.bySingle[sess.lease.ID] = sess
	}
	for _, other := range displaced {
		t.leaving[other] = struct{}{}
		other.giveWay()
	}
	return nil
}

func (t *sessionTable) remove(sess *session) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.sessions, sess)
	delete(t.leaving, sess)
	delete(sess.share.sessions, sess)
	if len(sess.share.sessions) == 0 {
		delete(t.shares, sess.owner.Name)
	}
	if sess.isSingle() && t.bySingle[sess.lease.ID] == sess {
		delete(t.bySingle, sess.lease.ID)
	}
	if sess.stream != nil && t.byStream[sess.streamKey()] == sess {
		delete(t.byStream, sess.streamKey())
	}
	t.pastUp += sess.past.Up.Load()
	t.pastDown += sess.past.Down.Load()
}

// sessionCounts are the table's figures at one moment.
type sessionCounts struct {
	stopping bool
	totals   ipc.Totals
	active   int // active, byUplink and byPath leave out the sessions that have lost their path.
	byUplink map[*uplink]int
	byPath   map[string]int
}

func (t *sessionTable) count() sessionCounts {
	t.mu.Lock()
	defer t.mu.Unlock()
	counts := sessionCounts{
		stopping: t.stopping,
		totals:   ipc.Totals{Up: t.pastUp, Down: t.pastDown},
		byUplink: make(map[*uplink]int),
		byPath:   make(map[string]int),
	}
	for sess := range t.sessions {
		sess.addTo(&counts.totals)
		if sess.isWaiting() {
			continue
		}
		o := sess.origin()
		counts.active++
		counts.byUplink[o.uplink]++
		if path := o.path(); path != "" {
			counts.byPath[path]++
		}
	}
	return counts
}
