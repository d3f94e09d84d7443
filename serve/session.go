package serve

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/bell"
	"github.com/tw-tunnel/tw/internal/control"
	"github.com/tw-tunnel/tw/internal/keepalive"
	"github.com/tw-tunnel/tw/internal/names"
	"github.com/tw-tunnel/tw/internal/pipe"
	"github.com/tw-tunnel/tw/internal/tunnel"
)

// farewell is how long a client has to read why its session ends, and to hang up.
const farewell = 300 * time.Millisecond

// A session is one login, with its forwards.
type session struct {
	server *Server
	arrival
	identity
	id          string
	fingerprint string
	since       time.Time
	log         *slog.Logger
	conn        *ssh.ServerConn
	wire        *keepalive.Conn
	idle        bell.Bell     // rung when the last forward of an ending session has ended
	done        chan struct{} // closed when the session has left the server's list

	// The re-check's own, under Server.checking.
	doubted time.Time // since when something has failed it
	line    string    // the key line that the client last heard about

	mu       sync.Mutex
	ending   tunnel.Reason // once set, no forward opens
	forwards map[*forward]struct{}
	streams  map[chan tunnel.Event]struct{}
	rights   tunnel.Event
	past     pipe.Meter // of the forwards that have ended
}

func newSession(s *Server, a arrival, who identity, conn *ssh.ServerConn, wire *keepalive.Conn) *session {
	id := strings.ToLower(rand.Text()[:10])
	return &session{
		server: s, arrival: a, identity: who, id: id, fingerprint: ssh.FingerprintSHA256(who.key), since: time.Now(),
		log:  s.log.With("session", id, "user", who.name, "address", a.from),
		conn: conn, wire: wire, idle: bell.New(), done: make(chan struct{}),
		forwards: make(map[*forward]struct{}), streams: make(map[chan tunnel.Event]struct{}),
	}
}

func (s *Server) liveSessions() []*session {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.sessions))
}

// run serves the session until its connection ends, or ctx does.
func (sess *session) run(ctx context.Context, channels <-chan ssh.NewChannel, requests <-chan *ssh.Request) {
	s := sess.server
	defer close(sess.done)
	defer context.AfterFunc(ctx, func() { sess.wire.Close() })()
	sess.log.Info("login accepted", "fingerprint", sess.fingerprint, "relay", sess.relay)
	sess.log.Info("session opened", "client", sess.client())
	sess.record(audit.LoginAccepted, "", sess.fingerprint)
	s.trail.addSession(sess.summary(time.Time{}, ""))

	s.mu.Lock()
	s.sessions[sess] = struct{}{}
	stopping := s.stopping
	s.mu.Unlock()
	var tasks sync.WaitGroup
	if stopping {
		tasks.Go(func() { sess.end(tunnel.Shutdown, 0) })
	}
	s.recheckNew(ctx, sess)

	tasks.Go(func() {
		for req := range requests {
			if strings.Contains(req.Type, "forward") {
				sess.denyRequest(req.Type)
			}
			_ = req.Reply(false, nil)
		}
	})
	tasks.Go(func() {
		for offer := range channels {
			sess.open(ctx, offer, &tasks)
		}
	})
	why := sess.wire.Run(sess.conn)

	// What the client sent before it left may still be on its way to a target.
	cutoff := time.AfterFunc(tunnel.Drain, func() { sess.cutForwards(nil) })
	tasks.Wait()
	cutoff.Stop()

	s.mu.Lock()
	delete(s.sessions, sess)
	s.up, s.down = s.up+sess.past.Up.Load(), s.down+sess.past.Down.Load()
	s.mu.Unlock()
	past := sess.summary(time.Now(), sess.closeReason(why))
	sess.log.Info("session closed", "reason", past.Reason, "duration", past.Closed.Sub(past.Opened).Round(time.Millisecond),
		"bytes_up", past.Up, "bytes_down", past.Down)
	sess.record(audit.SessionClosed, "", past.Reason)
	s.trail.addSession(past)
}

// record adds one of this session's events to the audit trail.
func (sess *session) record(kind audit.Kind, target, detail string) {
	sess.server.trail.add(audit.Event{Kind: kind, User: sess.name, Address: sess.from.Addr().String(), Session: sess.id, Target: target, Detail: detail})
}

func (sess *session) denyRequest(kind string) {
	kind = names.Clip(kind, 64)
	sess.log.Warn("request denied", "request", kind)
	sess.record(audit.ForwardDenied, "", "a request of type "+kind)
}

func (sess *session) summary(closed time.Time, reason string) audit.Session {
	return audit.Session{
		ID: sess.id, User: sess.name, Address: sess.from.String(), Relay: sess.relay, Fingerprint: sess.fingerprint, Client: sess.client(),
		Opened: sess.since, Closed: closed, Reason: reason, Up: sess.past.Up.Load(), Down: sess.past.Down.Load(),
	}
}

func (sess *session) client() string { return names.Clip(string(sess.conn.ClientVersion()), 100) }

func (sess *session) closeReason(wireErr error) string {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	switch {
	case sess.ending != "":
		return string(sess.ending)
	case errors.Is(wireErr, keepalive.ErrSilent):
		return "timed out"
	}
	return "the client left"
}

// open answers a request for a channel. All that it starts belongs to tasks.
func (sess *session) open(ctx context.Context, offer ssh.NewChannel, tasks *sync.WaitGroup) {
	var open tunnel.Open
	if offer.ChannelType() != tunnel.DirectTCPIP || ssh.Unmarshal(offer.ExtraData(), &open) != nil {
		sess.denyRequest(offer.ChannelType())
		_ = offer.Reject(ssh.Prohibited, "tw only forwards ports: it has no shell (with ssh, use -N)")
		return
	}
	if open.Host == tunnel.ControlHost {
		sess.openEvents(offer, tasks)
	} else {
		sess.openForward(ctx, offer, open, tasks)
	}
}

// end tells the client why its session is over, lets its forwards run for at most grace, and closes it.
// A second call may shorten the grace.
func (sess *session) end(reason tunnel.Reason, grace time.Duration) {
	sess.mu.Lock()
	if sess.ending == "" || reason.Final() && !sess.ending.Final() {
		sess.ending = reason
		sess.publish(closedEvent(reason))
	}
	told, busy := len(sess.streams) > 0, len(sess.forwards) > 0
	sess.mu.Unlock()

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

func (sess *session) describe() control.Session {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	d := control.Session{
		ID: sess.id, User: sess.name, Address: sess.from.String(), Relay: sess.relay, Fingerprint: sess.fingerprint,
		Client: sess.client(), Since: sess.since, Up: sess.past.Up.Load(), Down: sess.past.Down.Load(), Forwards: []control.Forward{},
	}
	for f := range sess.forwards {
		one := control.Forward{Target: f.target.String(), Since: f.since, Up: f.meter.Up.Load(), Down: f.meter.Down.Load()}
		d.Forwards, d.Up, d.Down = append(d.Forwards, one), d.Up+one.Up, d.Down+one.Down
	}
	slices.SortFunc(d.Forwards, func(a, b control.Forward) int { return a.Since.Compare(b.Since) })
	return d
}

func (sess *session) addTo(totals *control.Totals) {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	totals.Forwards += len(sess.forwards)
	totals.Up, totals.Down = totals.Up+sess.past.Up.Load(), totals.Down+sess.past.Down.Load()
	for f := range sess.forwards {
		totals.Up, totals.Down = totals.Up+f.meter.Up.Load(), totals.Down+f.meter.Down.Load()
	}
}
