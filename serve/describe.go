package serve

import (
	"errors"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/resume"
)

// record adds one of this session's events to the audit trail.
func (sess *session) record(kind audit.Kind, target, detail string) {
	sess.server.trail.add(audit.Event{Kind: kind, User: sess.name, Address: sess.arrival().from.Addr().String(), Session: sess.id, Target: target, Detail: detail})
}

func (sess *session) summary(closed time.Time, reason string) audit.Session {
	return audit.Session{
		ID: sess.id, User: sess.name, Address: sess.arrival().from.String(), Relay: sess.arrival().via(), Fingerprint: sess.fingerprint, Client: sess.client(),
		Opened: sess.since, Closed: closed, Reason: reason, Up: sess.past.Up.Load(), Down: sess.past.Down.Load(),
	}
}

func (sess *session) client() string {
	if sess.conn == nil {
		return ""
	}
	return display.Clip(string(sess.conn.ClientVersion()), 100)
}

func (sess *session) closeReason(wireErr error) string {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	switch {
	case sess.ending != "":
		return string(sess.ending)
	case errors.Is(wireErr, keepalive.ErrSilent), errors.Is(wireErr, resume.ErrGone):
		return "timed out"
	}
	return "the client left"
}

func (sess *session) describe() ipc.Session {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	d := ipc.Session{
		ID: sess.id, User: sess.name, Address: sess.arrival().from.String(), Relay: sess.arrival().via(), Fingerprint: sess.fingerprint,
		Waiting: sess.waiting(), Client: sess.client(), Since: sess.since, Up: sess.past.Up.Load(), Down: sess.past.Down.Load(), Forwards: []ipc.Forward{},
	}
	for f := range sess.forwards {
		one := ipc.Forward{Target: f.target.String(), Since: f.since, Up: f.meter.Up.Load(), Down: f.meter.Down.Load()}
		d.Forwards, d.Up, d.Down = append(d.Forwards, one), d.Up+one.Up, d.Down+one.Down
	}
	slices.SortFunc(d.Forwards, func(a, b ipc.Forward) int { return a.Since.Compare(b.Since) })
	return d
}

func (sess *session) addTo(totals *ipc.Totals) {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	totals.Forwards += len(sess.forwards)
	totals.Up, totals.Down = totals.Up+sess.past.Up.Load(), totals.Down+sess.past.Down.Load()
	for f := range sess.forwards {
		totals.Up, totals.Down = totals.Up+f.meter.Up.Load(), totals.Down+f.meter.Down.Load()
	}
}
