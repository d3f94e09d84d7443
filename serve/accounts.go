package serve

import (
	"context"
	"encoding/json"
	"errors"
	"os/exec"
	"slices"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/account"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// The server runs no shell. These requests only help a client to log in to the host's own sshd, through a forward.

var errAccountNotGranted = errors.New("the account is not granted to this user")

// answer serves one of tw's own requests. The error is for the user.
func (sess *session) answer(ctx context.Context, req *ssh.Request) ([]byte, error) {
	s := sess.server
	entry, err := s.authorize(sess.origin(), sess.identity)
	if err != nil {
		return nil, access.ReasonOf(err)
	}
	who := account.Login{Name: sess.name, Key: sess.key}
	switch req.Type {
	case tunnel.RequestAccounts:
		return json.Marshal(s.dir.Accounts.Accounts(ctx, who))
	case tunnel.RequestAccountExists:
		if !slices.Contains(s.dir.Accounts.Accounts(ctx, who), string(req.Payload)) {
			return nil, errAccountNotGranted
		}
		return accountExists(ctx, string(req.Payload))
	case tunnel.RequestPublished:
		return json.Marshal(s.publishedFor(entry))
	case tunnel.RequestCertify:
		s.evaluateOne(ctx, sess, immediate) // It notes the account, so that losing it closes the shell.
		who.Until = sess.earliestEnd(entry.Expires)
		return sess.certify(ctx, who, req.Payload)
	}
	permissions := permissionsOf(entry, s.dir.Settings.Get())
	key, err := s.sshdKey(ctx, permissions, req.Payload)
	if err != nil {
		return nil, err
	}
	if req.Type == tunnel.RequestHostKey {
		return []byte(ssh.FingerprintSHA256(key)), nil
	}
	return []byte(sshkey.Text(key)), nil
}

// accountExists returns the reply to tunnel.RequestAccountExists. It asks id, because without cgo os/user would miss the
// accounts of a directory service.
func accountExists(ctx context.Context, name string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	err := exec.CommandContext(ctx, "id", "-u", "--", name).Run()
	exit, hasRun := errors.AsType[*exec.ExitError](err)
	isUnknown := hasRun && exit.ExitCode() == 1
	if err != nil && !isUnknown {
		return nil, errors.New("the server cannot tell")
	}
	return json.Marshal(err == nil)
}

// earliestEnd returns when access that expires then could end by itself, if it were used now for the last time.
func (sess *session) earliestEnd(expires time.Time) time.Time {
	if sess.idleClock == nil {
		return expires
	}
	idleEnd := time.Now().Add(sess.lease.Idle())
	if !expires.IsZero() && expires.Before(idleEnd) {
		return expires
	}
	return idleEnd
}

func (sess *session) certify(ctx context.Context, who account.Login, payload []byte) ([]byte, error) {
	var asked tunnel.Certify
	_ = json.Unmarshal(payload, &asked) // A malformed request has no key, and fails below.
	key, err := sshkey.ParsePublic(asked.Key)
	if err != nil {
		return nil, err
	}
	cert, err := sess.server.dir.Accounts.Certify(ctx, who, asked.Account, key)
	if err != nil {
		sess.log.Info("no certificate issued", "account", display.Clip(asked.Account, maxWord), "reason", err)
		if sess.server.dir.Access.AccountCeiling().Check(asked.Account) != nil {
			detail := "a certificate for the account " + display.Clip(asked.Account, maxWord) + ", which allow_accounts forbids"
			sess.record(audit.ForwardDenied, "", detail)
			return nil, errors.New("the server's allow_accounts forbids this account")
		}
		return nil, errAccountNotGranted
	}
	sess.idleClock.reset()
	sess.log.Info("certificate issued", "account", asked.Account, "serial", cert.Serial)
	sess.record(audit.CertificateIssued, "", "for the account "+asked.Account)
	return []byte(sshkey.Text(cert)), nil
}
