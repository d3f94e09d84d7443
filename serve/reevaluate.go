package serve

import (
	"context"
	"errors"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/account"
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/access/pending"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/state/filewatch"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// Revocation, expiry and a hand edit all end up here: each open session and forward is checked again by the rights
// of now, with the functions that let it in.

// An urgency says when a session that fails a check is closed.
type urgency uint8

const (
	// debounced closes it once it has failed for filewatch.Debounce, since an editor may be half way through saving.
	debounced urgency = iota
	// immediate closes it at once, since the files are known to be whole as far as this session goes.
	immediate
)

// An evaluation is one pass over sessions, and what it has closed.
type evaluation struct {
	rules      access.Rules
	settings   config.Settings
	unreadable bool  // The files could not be read, so the rules admit nobody.
	staleErr   error // If staleErr is set, the files could not be read, and the rules are those of the last evaluation.

	cutForwards int
	ended       []*session
}

// An evaluationState is what evaluations remember of one session.
type evaluationState struct {
	failingSince time.Time // failingSince is zero while the session passes.
	expires      time.Time // expires is the end of access, as of the last evaluation that it has passed.
	warnedOf     time.Time // warnedOf is the end that the client has been warned of.
	line         string    // line is the key line that the client has last heard about.
	accounts     []string  // accounts are those that the user had when they were last looked up.
	forwarding   []string  // forwarding are those of the accounts for which sshd could then forward.
}

// reevaluate checks every session again.
func (s *Server) reevaluate(ctx context.Context, changed access.Changed) *evaluation {
	s.evalMu.Lock()
	defer s.evalMu.Unlock()
	s.clearDue()
	s.refreshLimits()
	eval := s.newEvaluation()
	for _, sess := range s.sessions.all() {
		when := debounced
		if sess.isChangedBy(changed, eval.rules) {
			when = immediate
		}
		s.evaluate(ctx, eval, sess, when)
	}
	return eval
}

// isChangedBy reports whether a command's change concerns the session.
func (sess *session) isChangedBy(changed access.Changed, rules access.Rules) bool {
	isOwnName := func(name string) bool { return strings.EqualFold(name, sess.name) }
	covers := func(removal pending.Removal) bool {
		return access.Covers(removal, sess.key, sess.name, sess.origin().user)
	}
	return slices.Contains(changed.Fingerprints, sess.lineFingerprint()) ||
		changed.Revocations && rules.Revoked.Revokes(sess.key) ||
		slices.ContainsFunc(changed.Users, isOwnName) ||
		slices.ContainsFunc(changed.Removals, covers)
}

// evaluateOne checks a session that has just arrived.
func (s *Server) evaluateOne(ctx context.Context, sess *session, when urgency) {
	s.evalMu.Lock()
	defer s.evalMu.Unlock()
	s.evaluate(ctx, s.newEvaluation(), sess, when)
}

// newEvaluation reads the rules, and logs what is wrong with a new version of them. The caller holds s.evalMu.
func (s *Server) newEvaluation() *evaluation {
	eval := &evaluation{settings: s.dir.Settings.Get()}
	rules, err := s.dir.Access.Rules()
	if err == nil {
		if rules.Keys != s.lastRules.Keys {
			s.warnOfLines(rules.Keys)
		}
		s.lastRules = rules
		eval.rules = rules
		return eval
	}

	s.log.Error("cannot read authorized_keys", "problem", err)
	// Running out of descriptors says nothing about the files, and a stranger could bring it about.
	outOfDescriptors := errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
	if outOfDescriptors && s.lastRules.Keys != nil {
		eval.rules = s.lastRules
		eval.staleErr = err
	} else {
		eval.rules.Keys = authkeys.Parse(nil)
		eval.unreadable = true
	}
	eval.rules.Now = time.Now()
	s.reevaluateBy(eval.rules.Now.Add(time.Second))
	return eval
}

// warnOfLines logs each line that grants nothing or is doubtful, unless the last version of the file had it too.
func (s *Server) warnOfLines(file *authkeys.File) {
	known := make(map[string]bool)
	if s.lastRules.Keys != nil {
		for _, p := range keyfile.Problems(s.lastRules.Keys, time.Time{}) {
			known[p.Text] = true
		}
		for _, e := range keyfile.Doubtful(s.lastRules.Keys) {
			known[e.Text] = true
		}
	}
	const maxLogged = 100 // A file of junk has millions.
	problems := slices.DeleteFunc(keyfile.Problems(file, time.Time{}), func(p keyfile.Problem) bool { return known[p.Text] })
	for _, p := range problems[:min(len(problems), maxLogged)] {
		s.log.Warn("key line grants nothing",
			"file", s.dir.Access.Keys().Path(), "line", p.Line, "problem", p.Problem, "hint", p.Hint)
	}
	doubtful := slices.DeleteFunc(keyfile.Doubtful(file), func(e *authkeys.Entry) bool { return known[e.Text] })
	for _, e := range doubtful[:min(len(doubtful), maxLogged)] {
		s.log.Warn("key line may not be as meant",
			"file", s.dir.Access.Keys().Path(), "line", e.Line, "problem", e.Warning, "hint", hint.Of(e.Warning))
	}
}

// evaluate checks one session, and closes what has lost its right. The caller holds s.evalMu.
func (s *Server) evaluate(ctx context.Context, eval *evaluation, sess *session, when urgency) {
	now := eval.rules.Now
	entry, refusal := sess.authorizeWhereItIs(eval.rules)
	if refusal == nil {
		refusal = sess.origin().checkSite(eval.settings)
	}
	permissions := permissionsOf(entry, eval.settings)

	failing := refusal != nil || sess.wouldLose(permissions)
	if failing && when == debounced && !isDefinite(refusal) {
		if sess.evaluated.failingSince.IsZero() {
			sess.evaluated.failingSince = now
		}
		if settled := sess.evaluated.failingSince.Add(filewatch.Debounce); now.Before(settled) {
			s.reevaluateBy(settled)
			return
		}
	}
	sess.evaluated.failingSince = time.Time{}

	if refusal != nil {
		eval.cutForwards += sess.cut(s.reasonToTell(ctx, eval, sess, refusal))
		eval.ended = append(eval.ended, sess)
		return
	}
	for _, label := range sess.cutForwards(permissions) {
		eval.cutForwards++
		sess.log.Info("forward cut", "target", label, "reason", "the port was taken away")
	}
	eval.cutForwards += sess.checkIdentity(ctx)
	if when == immediate || len(sess.evaluated.accounts) > 0 {
		eval.cutForwards += s.checkAccounts(ctx, sess)
	}
	if when == immediate || entry.Text != sess.evaluated.line {
		sess.evaluated.line = entry.Text
		sess.announceAccess(s.dir.Access.PortsOf(ctx, sess.name, entry), entry.Expires)
	}
	s.trackExpiry(sess, entry.Expires, now)
}

// authorizeWhereItIs checks the session at its present address. If only its direct path is refused, it closes that, and the
// session goes on through the relay.
func (sess *session) authorizeWhereItIs(rules access.Rules) (*authkeys.Entry, error) {
	o := sess.origin()
	entry, refusal := rules.Authorize(o.login(sess.identity))
	if refusal == nil || !o.isDirect {
		return entry, refusal
	}
	entry, err := rules.Authorize(o.relayed().login(sess.identity))
	if err != nil {
		return nil, refusal
	}
	sess.leaveDirectPath(notAllowedFrom(o.from))
	return entry, nil
}

// checkAccounts closes a session's SSH forwards if its user has lost an account, or an account the right to forward
// through sshd, and returns how many those were. The server cannot see into them, so it cannot tell which is logged in to
// that account. The caller holds s.evalMu.
func (s *Server) checkAccounts(ctx context.Context, sess *session) int {
	now := s.dir.Accounts.Accounts(ctx, account.Login{Name: sess.name, Key: sess.key})
	mayForward := s.dir.Access.AccountCeiling().Forwarding
	forwarding := slices.DeleteFunc(slices.Clone(now), func(name string) bool { return !slices.Contains(mayForward, name) })
	kept := containsAll(now, sess.evaluated.accounts) && containsAll(forwarding, sess.evaluated.forwarding)
	sess.evaluated.accounts = now
	sess.evaluated.forwarding = forwarding
	if kept {
		return 0
	}
	count := sess.cutSSHForwards()
	if count > 0 {
		sess.log.Info("forward cut", "count", count, "reason", "an account was taken away")
	}
	return count
}

func containsAll(list, wanted []string) bool {
	return !slices.ContainsFunc(wanted, func(name string) bool { return !slices.Contains(list, name) })
}

// wouldLose reports whether permissions take away an open forward, or a port that the client has been told of.
func (sess *session) wouldLose(permissions access.Permissions) bool {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	for f := range sess.forwards {
		if f.exceeds(permissions) {
			return true
		}
	}
	for _, m := range sess.announced.Ports {
		if !keyfile.Allows(permissions.Entry, m.Target) {
			return true
		}
	}
	return false
}

// isDefinite reports whether a refusal is one that a half-saved file could not cause.
func isDefinite(refusal error) bool {
	return errors.Is(refusal, tunnel.Expired) || errors.Is(refusal, authkeys.ErrAddress)
}

// reasonToTell returns why a session that was once let in now has to end.
func (s *Server) reasonToTell(ctx context.Context, eval *evaluation, sess *session, refusal error) tunnel.Reason {
	expires := sess.evaluated.expires
	switch {
	case eval.unreadable:
		return tunnel.Unavailable
	case !expires.IsZero() && !eval.rules.Now.Before(expires): // A lease's line is removed at its end.
		return tunnel.Expired
	case sess.idleClock.hasRunOut():
		return tunnel.Idle
	case errors.Is(refusal, tunnel.UnknownKey), errors.Is(refusal, access.ErrOnRevocationList):
		return s.dir.Access.WhyGone(ctx, sess.name, sess.key)
	}
	return access.ReasonOf(refusal)
}

// trackExpiry makes sure of an evaluation when a session's access ends, and warns its client beforehand.
func (s *Server) trackExpiry(sess *session, expires, now time.Time) {
	sess.evaluated.expires = expires
	if expires.IsZero() {
		return
	}
	s.reevaluateBy(expires)
	if warnAt := expires.Add(-tunnel.ExpiryWarning); now.Before(warnAt) {
		s.reevaluateBy(warnAt)
		return
	}
	if !sess.evaluated.warnedOf.Equal(expires) {
		sess.evaluated.warnedOf = expires
		sess.tell(endingEvent(expires))
	}
}

// wait returns once the sessions that the evaluation has ended are gone. No byte has passed since the evaluation, so
// it gives up on one that is slow to go.
func (eval *evaluation) wait() access.Closed {
	ctx, cancel := context.WithTimeout(context.Background(), relayTimeout)
	defer cancel()
	for _, sess := range eval.ended {
		select {
		case <-sess.done:
		case <-ctx.Done():
		}
	}
	return access.Closed{Sessions: len(eval.ended), Forwards: eval.cutForwards}
}
