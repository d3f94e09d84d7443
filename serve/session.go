package serve

import (
	"context"
	"crypto/rand"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/wire/resume"
	"github.com/tw-tunnel/tw/internal/wire/stripe"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// farewell is how long a client has to read why its session ends, and to hang up.
const farewell = 300 * time.Millisecond

// A session is one login, with its forwards.
type session struct {
	server  *Server
	arrived atomic.Pointer[arrival] // the latest
	moving  sync.Mutex              // held while it resumes, so that the arrival that is judged is the one that wins
	identity
	login
	id          string
	fingerprint string
	since       time.Time
	log         *slog.Logger
	wire        wire
	stream      *resume.Stream  // the wire, if it is resumable
	stripes     *stripe.Session // likewise
	channels    atomic.Int64
	idle        wait.Notifier // rung when the last forward of an ending session has ended
	done        chan struct{} // closed when the session has left the server's list

	// The re-check's own, under Server.checking.
	doubted time.Time // since when something has failed it
	expires time.Time // as of the last one that it passed
	warned  time.Time // the end that the client has been warned of
	line    string    // the key line that the client last heard about

	mu       sync.Mutex
	ending   tunnel.Reason // once set, no forward opens
	forwards map[*forward]struct{}
	streams  map[chan tunnel.Event]struct{}
	rights   tunnel.Event
	past     netio.Meter // of the forwards that have ended
}

func newSession(s *Server, a arrival, who identity, l login, w wire) *session {
	id := strings.ToLower(rand.Text()[:10])
	sess := &session{
		server: s, identity: who, login: l, wire: w, id: id, fingerprint: sshkey.Fingerprint(who.key), since: time.Now(),
		log:  s.log.With("session", id, "user", who.name, "address", a.from),
		idle: wait.NewNotifier(), done: make(chan struct{}),
		forwards: make(map[*forward]struct{}), streams: make(map[chan tunnel.Event]struct{}),
	}
	sess.arrived.Store(&a)
	if stream, ok := w.(*resume.Stream); ok {
		sess.stream, sess.stripes = stream, stripe.NewSession(l.conn, stream)
		sess.settle()
	}
	return sess
}

func (sess *session) arrival() arrival { return *sess.arrived.Load() }

// run lists and records the session while serve runs, which must return once the wire has closed.
func (sess *session) run(ctx context.Context, serve func()) {
	s := sess.server
	defer close(sess.done)
	defer context.AfterFunc(ctx, func() { sess.wire.Close() })()
	sess.log.Info("login accepted", "fingerprint", sess.fingerprint, "relay", sess.arrival().via())
	sess.log.Info("session opened", "client", sess.client())
	sess.record(audit.LoginAccepted, "", sess.fingerprint)
	s.trail.addSession(sess.summary(time.Time{}, ""))

	if reason := s.enter(sess); reason != "" {
		sess.expel(reason)
	}
	s.recheckOne(ctx, sess, true) // a change during the handshake did not find it in the list

	var counting sync.WaitGroup
	served := make(chan struct{})
	if sess.lease != nil {
		counting.Go(func() { sess.countBytes(ctx, served) })
	}
	serve()
	close(served)
	counting.Wait()

	s.exit(sess)
	past := sess.summary(time.Now(), sess.closeReason(sess.wire.Err()))
	sess.log.Info("session closed", "reason", past.Reason, "duration", past.Closed.Sub(past.Opened).Round(time.Millisecond),
		"bytes_up", past.Up, "bytes_down", past.Down)
	sess.record(audit.SessionClosed, "", past.Reason)
	s.trail.addSession(past)
}

// serveSSH answers the client until its connection ends.
func (sess *session) serveSSH(ctx context.Context) {
	var tasks sync.WaitGroup
	tasks.Go(func() {
		for req := range sess.requests {
			if strings.Contains(req.Type, "forward") {
				sess.denyRequest(req.Type)
			}
			answer, err := sess.answer(ctx, req)
			if err != nil {
				answer = []byte(err.Error())
			}
			_ = req.Reply(err == nil, answer)
		}
	})
	if watched, ok := sess.wire.(*keepalive.Conn); ok { // a resumable stream has pings of its own
		tasks.Go(func() { _ = watched.Run(sess.conn, keepalive.Interval) })
	}
	for offer := range sess.offers {
		sess.open(ctx, offer, &tasks)
	}
	sess.wire.Close()

	// What the client sent before it left may still be on its way to a target.
	cutoff := time.AfterFunc(tunnel.Drain, func() { sess.cutForwards(nil) })
	tasks.Wait()
	cutoff.Stop()
}

// end tells the client why its session is over, lets its forwards run for at most grace, and closes it.
// A second call may shorten the grace.
func (sess *session) end(reason tunnel.Reason, grace time.Duration) {
	told, busy := sess.beginEnd(reason)
	if sess.waiting() {
		told, grace = false, 0
	}
	if busy && grace > 0 {
		select {
		case <-sess.idle:
		case <-time.After(grace):
		}
	}
	sess.cutForwards(nil)
	if told || grace > 0 || time.Since(sess.since) < farewell {
		select {
		case <-sess.done:
		case <-time.After(farewell):
		}
	}
	sess.wire.Close()
}

// beginEnd stops new forwards, and reports whether the client listens for events, and whether it has forwards.
func (sess *session) beginEnd(reason tunnel.Reason) (told, busy bool) {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	if sess.ending == "" || reason.Final() && !sess.ending.Final() {
		sess.ending = reason
		sess.publish(closedEvent(reason))
	}
	return len(sess.streams) > 0, len(sess.forwards) > 0
}

// expel is end with no grace and no waiting: when it returns, no byte passes. It returns how many forwards it cut.
func (sess *session) expel(reason tunnel.Reason) int {
	sess.beginEnd(reason)
	cut := sess.cutForwards(nil)
	sess.server.tasks.Go(func() { sess.end(reason, 0) })
	return len(cut)
}
