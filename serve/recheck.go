package serve

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/filewatch"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// Revocation, expiry and a hand edit all end up here: each live session and forward is judged again by the rights
// of now. What a command has changed, and what has expired, closes at once. Anything else that fails closes once it
// has failed for filewatch.Settle, since an editor may be half way through saving.

// watchRights re-checks when a file that decides on rights changes and when a session falls due, until ctx ends.
func (s *Server) watchRights(ctx context.Context) {
	// A command that was killed may have changed tw.db too, and never said so.
	resync := time.AfterFunc(time.Hour, s.resync)
	defer resync.Stop()
	s.tasks.Go(func() {
		filewatch.Watch(ctx, s.access.Keys().Path, func() {
			s.recheck(ctx, ipc.Changed{})
			resync.Reset(3 * filewatch.Settle)
		})
	})
	for _, name := range []string{config.File, access.BarsFile} {
		s.tasks.Go(func() { filewatch.Watch(ctx, filepath.Join(s.dir, name), func() { s.recheck(ctx, ipc.Changed{}) }) })
	}
	for {
		// Timers stand still while a machine sleeps, and expiry goes by the wall clock: so look at it every second.
		wait := time.Second
		s.mu.Lock()
		if !s.due.IsZero() {
			wait = min(wait, time.Until(s.due))
		}
		s.mu.Unlock()
		if wait <= 0 {
			s.recheck(ctx, ipc.Changed{})
			continue
		}
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
		case <-time.After(wait):
		}
	}
}

// recheckBy makes sure of a re-check at t.
func (s *Server) recheckBy(t time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !t.IsZero() && (s.due.IsZero() || t.Before(s.due)) {
		s.due = t
		s.wake.Notify()
	}
}

// A sweep is one re-check, and what it has closed.
type sweep struct {
	rules
	unreadable bool
	stale      error // why it goes by the rules of the last sweep
	allowed    target.Allowlist

	forwards int
	ended    []*session
}

// wait returns once the sessions that the sweep ended are gone. No byte has passed since the sweep, so one that is
// slow to go holds nothing up for long.
func (w *sweep) wait() ipc.Applied {
	ctx, cancel := context.WithTimeout(context.Background(), relayPatience)
	defer cancel()
	for _, sess := range w.ended {
		select {
		case <-sess.done:
		case <-ctx.Done():
		}
	}
	return ipc.Applied{Sessions: len(w.ended), Forwards: w.forwards}
}

// newSweep reads the key file, and logs what is wrong with a new version of it. The caller holds s.checking.
func (s *Server) newSweep() *sweep {
	r, err := s.readRules()
	w, file := &sweep{rules: r, allowed: s.access.Settings().AllowTargets}, r.file
	if err != nil {
		s.log.Error("cannot read authorized_keys", "problem", err)
		s.recheckBy(w.now.Add(time.Second))
		// Running out of descriptors says nothing about the file, and a stranger could bring it about.
		if s.lastRules.file != nil && (errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)) {
			w.file, w.bars, w.stale = s.lastRules.file, s.lastRules.bars, err
		} else {
			w.file, w.unreadable = authkeys.Parse(nil), true
		}
		return w
	}
	if file != s.lastRules.file {
		s.warnOfLines(file)
	}
	s.lastRules = r
	return w
}

// warnOfLines logs each line that lets nobody reach anything, unless the last version of the file had it too.
func (s *Server) warnOfLines(file *authkeys.File) {
	known := make(map[string]bool)
	if s.lastRules.file != nil {
		for _, p := range access.KeyProblems(s.lastRules.file, time.Time{}) {
			known[p.Text] = true
		}
	}
	for _, p := range access.KeyProblems(file, time.Time{}) {
		if !known[p.Text] {
			s.log.Warn("key line grants nothing", "file", s.access.Keys().Path, "line", p.Line, "problem", p.Problem, "hint", p.Mend)
		}
	}
}

// recheck judges every session again.
func (s *Server) recheck(ctx context.Context, changed ipc.Changed) *sweep {
	s.checking.Lock()
	defer s.checking.Unlock()
	s.mu.Lock()
	s.due = time.Time{}
	s.mu.Unlock()
	w := s.newSweep()
	for _, sess := range s.liveSessions() {
		s.review(ctx, w, sess, slices.Contains(changed.Fingerprints, sess.listedAs()) || changed.Bars && w.bars.Bar(sess.key))
	}
	return w
}

// recheckOne judges a session that has just arrived, and reports whether it is ending.
func (s *Server) recheckOne(ctx context.Context, sess *session, certain bool) (ending bool) {
	s.checking.Lock()
	s.review(ctx, s.newSweep(), sess, certain)
	s.checking.Unlock()
	sess.mu.Lock()
	defer sess.mu.Unlock()
	return sess.ending != ""
}

// review judges one session. With certain, the file is known to be whole as far as this session goes.
func (s *Server) review(ctx context.Context, w *sweep, sess *session, certain bool) {
	entry, no := w.judge(sess.arrival(), sess.identity)
	r := &reach{entry, w.allowed}
	sess.mu.Lock()
	failing := no != nil || len(sess.forbidden(r)) > 0 || sess.losesPorts(entry)
	sess.mu.Unlock()

	if failing && !certain && !no.definite() {
		if sess.doubted.IsZero() {
			sess.doubted = w.now
		}
		if settled := sess.doubted.Add(filewatch.Settle); w.now.Before(settled) {
			s.recheckBy(settled)
			return
		}
	}
	sess.doubted = time.Time{}

	if no != nil {
		reason := no.reason
		switch {
		case w.unreadable:
			reason = tunnel.Unavailable
		case !sess.expires.IsZero() && !w.now.Before(sess.expires): // a lease's line goes at its end
			reason = tunnel.Expired
		case reason == tunnel.UnknownKey || errors.Is(no.detail, errBarred):
			reason = s.access.WhyGone(ctx, sess.name, sess.key)
		}
		w.forwards += sess.expel(reason)
		w.ended = append(w.ended, sess)
		return
	}
	for _, target := range sess.cutForwards(r) {
		w.forwards++
		sess.log.Info("forward cut", "target", target, "reason", "the port was taken away")
	}
	sess.expires = entry.Expires
	s.recheckBy(entry.Expires)
	if certain || entry.Text != sess.line {
		sess.line = entry.Text
		list, ways := s.access.PortsOf(ctx, sess.name, entry), s.ways()
		sess.announce(func(rights *tunnel.Event) {
			*rights = tunnel.Event{Type: tunnel.EventAccess, Ports: list, Expires: entry.Expires, Relays: ways}
		})
	}
	if warn := entry.Expires.Add(-tunnel.Warning); w.now.Before(warn) {
		s.recheckBy(warn)
	} else if !sess.warned.Equal(entry.Expires) && !entry.Expires.IsZero() {
		sess.warned = entry.Expires
		sess.tell(endingEvent(entry.Expires))
	}
}
