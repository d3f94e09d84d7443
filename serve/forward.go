package serve

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/errno"
	"github.com/tw-tunnel/tw/internal/names"
	"github.com/tw-tunnel/tw/internal/pipe"
	"github.com/tw-tunnel/tw/internal/ports"
	"github.com/tw-tunnel/tw/internal/tunnel"
)

const (
	maxForwards = 1024
	dialTimeout = 10 * time.Second
)

// A forward is one connection to a target, from the moment that it is asked for.
type forward struct {
	target ports.Target
	label  string // the target for the log and the audit trail; empty if they are not to name it
	since  time.Time
	meter  pipe.Meter
	cancel context.CancelFunc

	// Under session.mu.
	socket pipe.Stream // nil until dialled
	isCut  bool
}

// permit is the one check of a forward, made when it opens and at each re-check.
func permit(entry *authkeys.Entry, target ports.Target) error {
	switch {
	case !target.Valid() || !entry.Allows(target.Host, target.Port):
		return errors.New("it is not among this user's ports")
	case !target.IsLoopback():
		return errors.New("only this host's loopback addresses can be reached")
	}
	return nil
}

// openForward lists the forward before its right is checked, so that a change to the file either finds it in the
// list or is seen by that check.
func (sess *session) openForward(ctx context.Context, offer ssh.NewChannel, open tunnel.Open, tasks *sync.WaitGroup) {
	ctx, cancel := context.WithCancel(ctx)
	target := ports.Target{Host: ports.CanonicalHost(names.Clip(open.Host, 255)), Port: int(min(open.Port, 1<<16))}
	f := &forward{target: target, since: time.Now(), cancel: cancel}
	if sess.server.access.Settings().LogDestinations {
		f.label = target.String()
	}
	if code, err := sess.list(f); err != nil {
		cancel()
		sess.deny(offer, f, code, err)
		return
	}
	tasks.Go(func() {
		defer sess.unlist(f)
		defer cancel()
		sess.serveForward(ctx, offer, f)
	})
}

func (sess *session) list(f *forward) (ssh.RejectionReason, error) {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	switch {
	case sess.ending != "":
		return ssh.Prohibited, sess.ending
	case len(sess.forwards) >= maxForwards:
		return ssh.ResourceShortage, fmt.Errorf("this session has %d forwards open, which is the limit", maxForwards)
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
		sess.idle.Ring()
	}
}

func (sess *session) deny(offer ssh.NewChannel, f *forward, code ssh.RejectionReason, why error) {
	sess.log.Warn("forward denied", "target", f.label, "reason", why)
	sess.record(audit.ForwardDenied, f.label, why.Error())
	_ = offer.Reject(code, why.Error())
}

func (sess *session) serveForward(ctx context.Context, offer ssh.NewChannel, f *forward) {
	entry, no := sess.server.judgeNow(sess.arrival, sess.key)
	if no != nil {
		sess.deny(offer, f, ssh.Prohibited, no.reason)
		return
	}
	if err := permit(entry, f.target); err != nil {
		sess.deny(offer, f, ssh.Prohibited, err)
		return
	}
	socket, err := dial(ctx, f.target)
	if err != nil {
		reason := err.Error()
		if f.label == "" {
			reason = "the target did not answer" // the error would name it
		}
		sess.log.Warn("forward failed", "target", f.label, "reason", reason)
		sess.record(audit.ForwardFailed, f.label, reason)
		_ = offer.Reject(ssh.ConnectionFailed, err.Error())
		return
	}
	sess.mu.Lock()
	if f.socket = socket; f.isCut {
		socket.Abort()
	}
	sess.mu.Unlock()
	raw, requests, err := offer.Accept()
	if err != nil {
		socket.Abort()
		return
	}
	sess.log.Info("forward allowed", "target", f.label)
	sess.record(audit.ForwardAllowed, f.label, "")
	ch := tunnel.NewChannel(raw, requests, sess.wire.Err)
	defer context.AfterFunc(ctx, func() {
		socket.Abort()
		ch.Abort()
	})()
	pipe.Forward(socket, ch, ch.Gone(), &f.meter.Down, &f.meter.Up)
	sess.log.Debug("forward closed", "target", f.label, "duration", time.Since(f.since).Round(time.Millisecond),
		"bytes_up", f.meter.Up.Load(), "bytes_down", f.meter.Down.Load())
}

// dial connects to a target. Its errors are meant for the user.
func dial(ctx context.Context, target ports.Target) (pipe.Stream, error) {
	conn, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", target.String())
	switch {
	case err == nil:
		return pipe.TCP(conn.(*net.TCPConn)), nil
	case !errors.Is(err, errno.ConnectionRefused):
		return nil, err
	}
	if v6 := (ports.Target{Host: "::1", Port: target.Port}); target.Host == ports.Loopback && slices.Contains(ports.Listening(), v6) {
		return nil, fmt.Errorf("nothing listens on %s at the server: the service listens on ::1 only, so the port to grant is %s", target, v6)
	}
	return nil, fmt.Errorf("nothing listens on %s at the server", target)
}

// forbidden returns the forwards that entry does not permit, or all of them if it is nil. The caller holds sess.mu.
func (sess *session) forbidden(entry *authkeys.Entry) (list []*forward) {
	for f := range sess.forwards {
		if !f.isCut && (entry == nil || permit(entry, f.target) != nil) {
			list = append(list, f)
		}
	}
	return list
}

// cutForwards closes the forbidden forwards, and returns the labels of those that were open.
// When it returns, no further byte passes to or from them.
func (sess *session) cutForwards(entry *authkeys.Entry) (cut []string) {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	for _, f := range sess.forbidden(entry) {
		if f.isCut = true; f.socket != nil {
			f.socket.Abort()
			cut = append(cut, f.label)
		}
		f.cancel()
	}
	return cut
}
