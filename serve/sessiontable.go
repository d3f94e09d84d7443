package serve

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/wire/resume"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// A sessionTable has a server's open sessions, and keeps them within their limits.
type sessionTable struct {
	limit int

	mu        sync.Mutex
	stopping  bool
	sessions  map[*session]struct{}
	displaced map[*session]struct{} // displaced has those sessions that are giving way to a new one.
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
		limit:     limit,
		sessions:  make(map[*session]struct{}),
		displaced: make(map[*session]struct{}),
		bySingle:  make(map[string]*session),
		byStream:  make(map[streamKey]*session),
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

// hasRoom reports whether one more session could open. At the limit, one that has lost its path would give way.
func (t *sessionTable) hasRoom() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.staying() < t.limit || t.displaceable() != nil
}

// staying counts the sessions that are not giving way. The caller holds t.mu.
func (t *sessionTable) staying() int { return len(t.sessions) - len(t.displaced) }

// displaceable returns a session that has lost its path, or nil. The caller holds t.mu.
func (t *sessionTable) displaceable() *session {
	for sess := range t.sessions {
		if _, leaving := t.displaced[sess]; !leaving && sess.isWaiting() {
			return sess
		}
	}
	return nil
}

// makeRoom brings the sessions within the limit, or reports false. The caller holds t.mu.
func (t *sessionTable) makeRoom() bool {
	if t.staying() <= t.limit {
		return true
	}
	sess := t.displaceable()
	if sess == nil {
		return false
	}
	_ = sess.stream.CloseWithError(resume.ErrGone) // The stream is given up, however its closing goes.
	t.displaced[sess] = struct{}{}
	return true
}

// awaitTurn reports whether who's lease allows a session now. It allows a moment for one that is just closing. One that
// has lost its path gives way, unless it still has its connection to the target.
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
	if other.isWaiting() && len(other.describe().Forwards) == 0 {
		other.transport.Close()
	}
	select {
	case <-other.done:
		return true
	case <-time.After(gracePeriod):
		return false
	}
}

// add lists the session, which the caller must remove later in any case. An error says why it may not stay, and is a
// tunnel.Reason. The limits are checked again here, since several logins can pass hasRoom or awaitTurn at once.
func (t *sessionTable) add(sess *session) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sessions[sess] = struct{}{}
	if sess.stream != nil {
		t.byStream[sess.streamKey()] = sess
	}
	if t.stopping {
		return tunnel.Shutdown
	}
	if !t.makeRoom() {
		return tunnel.Busy
	}
	if sess.isSingle() {
		if t.bySingle[sess.lease.ID] != nil {
			return tunnel.InUse
		}
		t.bySingle[sess.lease.ID] = sess
	}
	return nil
}

func (t *sessionTable) remove(sess *session) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.sessions, sess)
	delete(t.displaced, sess)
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
	active   int // active and byUplink leave out the sessions that have lost their path.
	byUplink map[*uplink]int
}

func (t *sessionTable) count() sessionCounts {
	t.mu.Lock()
	defer t.mu.Unlock()
	counts := sessionCounts{
		stopping: t.stopping,
		totals:   ipc.Totals{Up: t.pastUp, Down: t.pastDown},
		byUplink: make(map[*uplink]int),
	}
	for sess := range t.sessions {
		sess.addTo(&counts.totals)
		if !sess.isWaiting() {
			counts.active++
			counts.byUplink[sess.origin().uplink]++
		}
	}
	return counts
}
