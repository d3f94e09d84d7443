package serve

import (
	"context"
	"crypto/rand"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/wire/resume"
	"github.com/tw-tunnel/tw/internal/wire/stripe"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// gracePeriod is how long a client has to read why its session ends, and to hang up.
const gracePeriod = 300 * time.Millisecond

// A session is one login, with its forwards.
type session struct {
	server *Server
	identity
	owner       access.Owner
	admittedAt  time.Time
	share       *share     // share is set when the session enters the table, before it serves anything.
	ssh         sshConn    // ssh is zero at a door that has no SSH.
	idleClock   *idleClock // idleClock is nil unless this is a lease with an idle time.
	id          string
	fingerprint string
	since       time.Time
	log         *slog.Logger

	transport transport
	stream    *resume.Stream  // stream is the transport, or nil if that is not resumable.
	stripes   *stripe.Session // stripes is nil if stream is.

	channelCount atomic.Int64
	toldOfStall  atomic.Bool
	idle         wait.Notifier // It is notified when the last forward of an ending session has ended.
	done         chan struct{} // done is closed when the session has left the server's table.

	// resumeMu is held while the session resumes, so that the origin that is checked is the one that wins.
	resumeMu     sync.Mutex
	latestOrigin atomic.Pointer[origin]

	direct directState

	// evaluated is guarded by Server.evalMu.
	evaluated evaluationState

	mu           sync.Mutex
	ending       tunnel.Reason // Once ending is set, no forward opens.
	forwards     map[*forward]struct{}
	eventStreams map[chan tunnel.Event]struct{}
	announced    tunnel.Event // announced is what the client is told of its access.
	past         netio.Meter  // past has the bytes of the forwards that have ended.
}

func newSession(s *Server, o origin, who identity, c sshConn, t transport) *session {
	id := strings.ToLower(rand.Text()[:10])
	sess := &session{
		server:       s,
		identity:     who,
		ssh:          c,
		idleClock:    s.idleClocks.of(who.lease),
		id:           id,
		fingerprint:  sshkey.Fingerprint(who.key),
		since:        time.Now(),
		log:          s.log.With("session", id, "user", who.name, "address", o.from),
		transport:    t,
		idle:         wait.NewNotifier(),
		done:         make(chan struct{}),
		forwards:     make(map[*forward]struct{}),
		eventStreams: make(map[chan tunnel.Event]struct{}),
	}
	sess.latestOrigin.Store(&o)
	if stream, ok := t.(*resume.Stream); ok {
		sess.stream = stream
		c.beneath.CloseChannelsWith(stripe.AskToClose)
		sess.stripes = stripe.NewSession(c.beneath.Opener(c.conn), stream)
		sess.configureStream()
	}
	return sess
}

// newSession returns the session of the admitted identity, which counts against its owner.
func (who admission) newSession(s *Server, o origin, c sshConn, t transport) *session {
	sess := newSession(s, o, who.identity, c, t)
	sess.owner = who.owner
	sess.admittedAt = who.at
	return sess
}

// origin returns where the session has last come from.
func (sess *session) origin() origin { return *sess.latestOrigin.Load() }

// configureStream sets how long the stream waits for its next carrier, and its pace on the present one.
func (sess *session) configureStream() {
	sess.stream.Hold(sess.server.dial.ResumeFor.Value())
	sess.stream.SetFastPings(sess.origin().needsPings)
}

// isWaiting reports whether the session has lost its carrier, and hopes for another. A stock client's waits while it
// answers no keepalive, since it may only be paused.
func (sess *session) isWaiting() bool {
	if sess.stream == nil {
		watched, ok := sess.transport.(*keepalive.Conn)
		return ok && sess.ssh.conn != nil && watched.Silence() >= keepalive.Timeout
	}
	state, _ := sess.stream.State()
	return state == resume.Waiting
}

// hasPath reports whether the session's connection is there. One without is waiting, or is about to end.
func (sess *session) hasPath() bool { return !sess.isWaiting() && sess.transport.Err() == nil }

func (sess *session) forwardCount() int {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	return len(sess.forwards)
}

func (sess *session) isEnding() bool {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	return sess.ending != ""
}

// run lists and records the session while serve runs, which must return once the transport has closed.
func (sess *session) run(ctx context.Context, serve func()) {
	s := sess.server
	defer close(sess.done)
	stop := context.AfterFunc(ctx, func() { sess.transport.Close() })
	defer stop()

	sess.recordOpened()
	if err := s.sessions.add(sess, s.dir.Settings.Get()); err != nil {
		sess.cut(access.ReasonOf(err))
	}
	s.evaluateOne(ctx, sess, immediate) // A change during the handshake did not find it in the table.

	var counting sync.WaitGroup
	served := make(chan struct{})
	if sess.lease != nil {
		counting.Go(func() { sess.countLeaseBytes(ctx, served) })
	}
	serve()
	close(served)
	counting.Wait()

	s.sessions.remove(sess)
	sess.recordClosed()
}

// serveSSH answers the client until its connection ends.
func (sess *session) serveSSH(ctx context.Context) {
	sess.ssh.beneath.Join(&sess.share.budget)
	defer sess.ssh.beneath.Leave()
	if sess.stream != nil {
		sess.stream.CountAgainst(&sess.share.budget.Queues)
	}

	var tasks sync.WaitGroup
	requests, endRequests := context.WithCancelCause(ctx)
	tasks.Go(func() { sess.serveRequests(requests, &tasks) })
	if watched, ok := sess.transport.(*keepalive.Conn); ok { // A resumable stream has pings of its own.
		timeout := max(sess.server.dial.ResumeFor.Value(), keepalive.Timeout)
		tasks.Go(func() { _ = watched.RunWithTimeout(sess.ssh.conn, keepalive.Interval, timeout) })
	}
	for newChannel := range sess.ssh.channels {
		sess.openChannel(ctx, sess.ssh.beneath.Track(newChannel), &tasks)
	}
	sess.transport.Close()
	endRequests(errSessionOver)

	// What the client sent before it left may still be on its way to a target.
	cutoff := time.AfterFunc(tunnel.DrainTimeout, func() { sess.cutAllForwards() })
	tasks.Wait()
	cutoff.Stop()
}

// end tells the client why its session is over, lets its forwards run for at most drain, and closes it.
// A second call may shorten that time.
func (sess *session) end(reason tunnel.Reason, drain time.Duration) {
	listening, busy := sess.beginEnd(reason)
	if sess.isWaiting() { // Nothing would get through.
		listening = false
		drain = 0
	}
	if busy && drain > 0 {
		select {
		case <-sess.idle:
		case <-time.After(drain):
		}
	}
	sess.cutAllForwards()

	mayListenSoon := time.Since(sess.since) < gracePeriod
	if listening || mayListenSoon || drain > 0 {
		select {
		case <-sess.done:
		case <-time.After(gracePeriod):
		}
	}
	sess.transport.Close()
}

// beginEnd stops new forwards, and reports whether the client listens for events, and whether it has forwards.
// A final reason takes the place of one after which the client would try again.
func (sess *session) beginEnd(reason tunnel.Reason) (listening, busy bool) {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	if sess.ending == "" || reason.Final() && !sess.ending.Final() {
		sess.ending = reason
		sess.publish(closedEvent(reason))
	}
	return len(sess.eventStreams) > 0, len(sess.forwards) > 0
}

// cut is end with no draining and no waiting: when it returns, no byte passes. It returns how many forwards it has cut.
func (sess *session) cut(reason tunnel.Reason) int {
	sess.beginEnd(reason)
	count := sess.cutAllForwards()
	sess.server.tasks.Go(func() { sess.end(reason, 0) })
	return count
}

// giveWay ends a session that has no path, for the sake of its user's next one. It does not wait.
func (sess *session) giveWay() {
	if sess.stream == nil {
		sess.server.tasks.Go(func() { sess.transport.Close() }) // Closing may write, to a peer that does not read.
		return
	}
	_ = sess.stream.CloseWithError(resume.ErrGone) // The stream is given up, however its closing goes.
}

// dropCarrier makes a tw client resume elsewhere, and ends any other client's session.
func (sess *session) dropCarrier() {
	if sess.stream == nil {
		sess.transport.Close()
		return
	}
	sess.leaveDirectPath(errLeftRelay)
	sess.stream.Drop(errLeftRelay)
}
