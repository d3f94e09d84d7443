package serve

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/resume"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// record adds one of this session's events to the audit trail.
func (sess *session) record(kind audit.Kind, targetLabel, detail string) {
	sess.server.audit.add(audit.Event{
		Kind:    kind,
		User:    sess.name,
		Address: sess.origin().from.Addr().String(),
		Session: sess.id,
		Target:  targetLabel,
		Detail:  detail,
	})
}

func (sess *session) recordOpened() {
	attrs := []any{"fingerprint", sess.fingerprint, "relay", sess.origin().via()}
	detail := sess.fingerprint
	if keyfile.IsNamedDevice(sess.device) {
		attrs = append(attrs, "device", sess.device)
		detail += ", device " + sess.device
	}
	sess.log.Info("login accepted", attrs...)
	sess.log.Info("session opened", "client", sess.clientVersion())
	sess.record(audit.LoginAccepted, "", detail)
	sess.server.audit.addSession(sess.summary())
}

func (sess *session) recordClosed() {
	summary := sess.summary()
	summary.Closed = time.Now()
	summary.Reason = sess.closeReason()
	duration := summary.Closed.Sub(summary.Opened).Round(time.Millisecond)
	sess.log.Info("session closed", "reason", summary.Reason, "duration", duration,
		"bytes_up", summary.Up, "bytes_down", summary.Down)
	sess.record(audit.SessionClosed, "", summary.Reason)
	sess.server.audit.addSession(summary)
}

// summary returns the session's record, as that of one that is still open.
func (sess *session) summary() audit.Session {
	o := sess.origin()
	return audit.Session{
		ID:          sess.id,
		User:        sess.name,
		Address:     o.from.String(),
		Relay:       o.via(),
		Fingerprint: sess.fingerprint,
		Client:      sess.clientVersion(),
		Opened:      sess.since,
		Up:          sess.past.Up.Load(),
		Down:        sess.past.Down.Load(),
	}
}

func (sess *session) clientVersion() string {
	const maxLength = 100
	if sess.ssh.conn == nil {
		return ""
	}
	return display.Clip(string(sess.ssh.conn.ClientVersion()), maxLength)
}

func (sess *session) closeReason() string {
	err := sess.transport.Err()
	sess.mu.Lock()
	defer sess.mu.Unlock()
	if sess.ending != "" {
		return string(sess.ending)
	}
	if errors.Is(err, keepalive.ErrSilent) || errors.Is(err, resume.ErrGone) {
		return "timed out"
	}
	if errors.Is(err, resume.ErrStalled) {
		return "stalled"
	}
	return "the client left"
}

// describe returns the session as operators see it.
func (sess *session) describe() ipc.Session {
	o := sess.origin()
	roundTrip := sess.pathRoundTrip()
	sess.mu.Lock()
	defer sess.mu.Unlock()
	described := ipc.Session{
		ID:          sess.id,
		User:        sess.name,
		Device:      sess.device,
		Address:     o.from.String(),
		Relay:       o.via(),
		Fingerprint: sess.fingerprint,
		Client:      sess.clientVersion(),
		Version:     tunnel.VersionIn(sess.clientVersion()),
		Since:       sess.since,
		Up:          sess.past.Up.Load(),
		Down:        sess.past.Down.Load(),
		Waiting:     sess.isWaiting(),
		Forwards:    []ipc.Forward{},

		Path:            o.path(),
		RoundTripMillis: ipc.Millis(roundTrip),
	}
	for f := range sess.forwards {
		open := ipc.Forward{Target: f.target.String(), Since: f.since, Up: f.meter.Up.Load(), Down: f.meter.Down.Load()}
		described.Forwards = append(described.Forwards, open)
		described.Up += open.Up
		described.Down += open.Down
	}
	slices.SortFunc(described.Forwards, func(a, b ipc.Forward) int { return a.Since.Compare(b.Since) })
	return described
}

// pathRoundTrip returns the shortest round trip to the client of late, or zero if none has been measured.
func (sess *session) pathRoundTrip() time.Duration {
	if sess.origin().isDirect {
		return sess.direct.roundTrip()
	}
	return sess.roundTrip()
}

// addTo adds the session's forwards and bytes to totals.
func (sess *session) addTo(totals *ipc.Totals) {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	totals.Forwards += len(sess.forwards)
	totals.Up += sess.past.Up.Load()
	totals.Down += sess.past.Down.Load()
	for f := range sess.forwards {
		totals.Up += f.meter.Up.Load()
		totals.Down += f.meter.Down.Load()
	}
}

// countLeaseBytes adds the session's bytes to its lease's record now and then, so that a crash loses few. It returns
// once done is closed and the last are added.
func (sess *session) countLeaseBytes(ctx context.Context, done <-chan struct{}) {
	const interval = 2 * time.Second
	var stored ipc.Totals
	store := func() {
		var now ipc.Totals
		sess.addTo(&now)
		if now.Up == stored.Up && now.Down == stored.Down {
			return
		}
		db := sess.server.dir.DB
		err := db.AddLeaseBytes(context.WithoutCancel(ctx), sess.lease.ID, now.Up-stored.Up, now.Down-stored.Down)
		if err == nil { // Otherwise the next try adds these bytes too.
			stored = now
		}
	}
	for {
		select {
		case <-time.After(interval):
			store()
		case <-done:
			store()
			return
		}
	}
}
