package serve

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// A refusal is why a key may not be logged in: what its holder is told, and what the operator is.
type refusal struct {
	reason tunnel.Reason
	detail error
}

// definite reports whether a file that is half saved could not be the cause. A nil refusal is not.
func (no *refusal) definite() bool {
	return no != nil && (no.reason == tunnel.Expired || errors.Is(no.detail, authkeys.ErrAddress))
}

// rules are layer 2's files as they were at one time.
type rules struct {
	file *authkeys.File
	bars access.Bars
	now  time.Time
}

func (s *Server) readRules() (r rules, err error) {
	if r.file, err = s.access.Keys().Read(); err == nil {
		r.bars, err = s.access.Bars()
	}
	r.now = time.Now()
	return r, err
}

var errBarred = errors.New("it is listed in the file " + access.BarsFile)

// judge is layer 2's one check of a login. It is made at each attempt, at each forward and at each re-check.
func (r rules) judge(a arrival, who identity) (*authkeys.Entry, *refusal) {
	if r.bars.Bar(who.key) {
		return nil, &refusal{tunnel.Revoked, errBarred}
	}
	login := authkeys.Login{From: a.from.Addr(), Time: r.now, User: who.sshUser}
	if a.uplink != nil {
		login.User, login.Known = a.user, true
	}
	entry, err := r.file.Match(who.key, login)
	switch {
	case errors.Is(err, authkeys.ErrNotListed):
		return nil, &refusal{tunnel.UnknownKey, err}
	case errors.Is(err, authkeys.ErrExpired):
		return nil, &refusal{tunnel.Expired, err}
	case err != nil:
		return nil, &refusal{tunnel.Denied, err}
	}
	// x/crypto takes a certificate's word that no touch is needed. sshd wants the authority's line to agree.
	if cert, ok := who.key.(*ssh.Certificate); ok && cert.Key.Type() == ssh.KeyAlgoSKED25519 && !entry.Touchless {
		if _, waived := cert.Extensions["no-touch-required"]; waived {
			return nil, &refusal{tunnel.Denied, errors.New("the certificate waives the touch, and its authority's line does not")}
		}
	}
	if owner := access.Owner(entry); !entry.Authority && owner != "" && a.user != "" && !strings.EqualFold(owner, a.user) {
		return nil, &refusal{tunnel.WrongUser, fmt.Errorf("the key is that of %q", display.Clip(owner, 64))}
	}
	return entry, nil
}

// judgeNow is judge with the files as they are on disk.
func (s *Server) judgeNow(a arrival, who identity) (*authkeys.Entry, *refusal) {
	r, err := s.readRules()
	if err != nil {
		return nil, &refusal{tunnel.Unavailable, err}
	}
	return r.judge(a, who)
}

// An identity is who a finished handshake has proved to be.
type identity struct {
	key     ssh.PublicKey
	sshUser string // counts only as a certificate's principal, and only where no relay has named the user
	name    string
	lease   *serverdb.Lease // if that is what the name stands for
}

// listedAs returns the fingerprint of the key on the line that lets the identity in.
func (who identity) listedAs() string {
	if cert, ok := who.key.(*ssh.Certificate); ok {
		return sshkey.Fingerprint(cert.SignatureKey)
	}
	return sshkey.Fingerprint(who.key)
}
