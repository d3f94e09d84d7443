package serve

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// A forward is one connection to a target, from the moment that it is asked for.
type forward struct {
	target target.Target
	label  string // the target for the log and the audit trail; empty if they are not to name it
	since  time.Time
	meter  netio.Meter
	cancel context.CancelFunc

	// Under session.mu.
	socket netio.Stream // nil until dialled
	ip     netip.Addr   // likewise
	isCut  bool
}

// A request is a client's wish for a forward, plain or striped, and the ways to answer it.
type request struct {
	target.Target
	accept func() (netio.End, error)
	reject func(ssh.RejectionReason, string) error
}

// serveForward lists the forward before its right is checked, so that a change to the file either finds it in the
// list or is seen by that check.
func (sess *session) serveForward(ctx context.Context, req request) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	f := &forward{target: target.Target{Host: target.CanonicalHost(display.Clip(req.Host, 255)), Port: req.Port}, since: time.Now(), cancel: cancel}
	if sess.server.access.Settings().LogDestinations {
		f.label = f.target.String()
	}
	defer sess.unlist(f)
	socket, code, err := sess.connect(ctx, f)
	if err != nil {
		sess.reportRefusal(f, code, err)
		_ = req.reject(code, err.Error()) // the client has gone
		return
	}
	end, err := req.accept()
	if err != nil {
		socket.Abort()
		return
	}
	sess.log.Info("forward allowed", "target", f.label)
	sess.record(audit.ForwardAllowed, f.label, "")
	defer context.AfterFunc(ctx, func() {
		socket.Abort()
		end.Abort()
	})()
	netio.Forward(socket, end, &f.meter.Down, &f.meter.Up)
	sess.log.Debug("forward closed", "target", f.label, "duration", time.Since(f.since).Round(time.Millisecond),
		"bytes_up", f.meter.Up.Load(), "bytes_down", f.meter.Down.Load())
}

func (sess *session) connect(ctx context.Context, f *forward) (netio.Stream, ssh.RejectionReason, error) {
	code, err := sess.list(f)
	for start := time.Now(); errors.Is(err, tunnel.InUse) && time.Since(start) < farewell; code, err = sess.list(f) {
		time.Sleep(farewell / 20) // the last one may be just closing
	}
	if err != nil {
		return nil, code, err
	}
	entry, no := sess.server.judgeNow(sess.arrival(), sess.identity)
	if no != nil {
		return nil, ssh.Prohibited, no.reason
	}
	r := &reach{entry, sess.server.access.Settings().AllowTargets}
	if err := r.permit(f.target, netip.Addr{}); err != nil {
		return nil, ssh.Prohibited, err
	}
	conn, ip, err := sess.server.dial(ctx, r, f.target)
	if errors.Is(err, errNotAllowed) {
		return nil, ssh.Prohibited, err
	} else if err != nil {
		return nil, ssh.ConnectionFailed, err
	}
	socket := netio.Socket(conn)
	sess.mu.Lock()
	if f.socket, f.ip = socket, ip; f.isCut {
		socket.Abort()
	}
	sess.mu.Unlock()
	// A re-check during the dial did not know the address.
	if err := (&reach{entry, sess.server.access.Settings().AllowTargets}).permit(f.target, ip); err != nil {
		socket.Abort()
		return nil, ssh.Prohibited, err
	}
	return socket, 0, nil
}

func (sess *session) reportRefusal(f *forward, code ssh.RejectionReason, why error) {
	kind, reason := audit.ForwardDenied, why.Error()
	if code == ssh.ConnectionFailed {
		if kind = audit.ForwardFailed; f.label == "" {
			reason = "the target did not answer" // the error would name it
		}
	}
	sess.log.Warn(kind.Words(), "target", f.label, "reason", reason)
	sess.record(kind, f.label, reason)
}

func (sess *session) list(f *forward) (ssh.RejectionReason, error) {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	switch limit := sess.server.settings.MaxForwards; {
	case sess.ending != "":
		return ssh.Prohibited, sess.ending
	case sess.lease != nil && sess.lease.Single && len(sess.forwards) > 0:
		return ssh.ResourceShortage, tunnel.InUse
	case len(sess.forwards) >= limit:
		return ssh.ResourceShortage, fmt.Errorf("this session has %d forwards open, which is the limit", limit)
	}
	sess.forwards[f] = struct{}{}
	return 0, nil
}

func (sess *session) unlist(f *forward) {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	delete(sess.forwards, f)
	sess.past.Up.Add(f.meter.Up.Load())
	sess.past.Down.Add(f.meter.Down.Load())
	if len(sess.forwards) == 0 && sess.ending != "" {
		sess.idle.Notify()
	}
}

// forbidden returns the forwards that are beyond r. The caller holds sess.mu.
func (sess *session) forbidden(r *reach) (list []*forward) {
	for f := range sess.forwards {
		if !f.isCut && r.permit(f.target, f.ip) != nil {
			list = append(list, f)
		}
	}
	return list
}

// cutForwards closes the forwards that are beyond r, and returns the labels of those that were open.
// When it returns, no further byte passes to or from them.
func (sess *session) cutForwards(r *reach) (cut []string) {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	for _, f := range sess.forbidden(r) {
		if f.isCut = true; f.socket != nil {
			f.socket.Abort()
			cut = append(cut, f.label)
		}
		f.cancel()
	}
	return cut
}
