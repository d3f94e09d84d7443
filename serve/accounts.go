package serve

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"net/netip"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/account"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// The server runs no shell. These requests only help a client to log in to the host's own sshd, through a forward.

// serveRequests answers the session's global requests, until its connection ends. A reply fails only with that.
func (sess *session) serveRequests(ctx context.Context) {
	for req := range sess.ssh.requests {
		switch req.Type {
		case tunnel.RequestAccounts, tunnel.RequestCertify, tunnel.RequestHostKey:
			answer, err := sess.answer(ctx, req)
			if err != nil {
				answer = []byte(err.Error())
			}
			_ = req.Reply(err == nil, answer)
		default:
			if strings.Contains(req.Type, "forward") { // A keepalive is refused too, but that is no news.
				sess.denyRequest(req.Type)
			}
			_ = req.Reply(false, nil)
		}
	}
}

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
	case tunnel.RequestCertify:
		s.evaluateOne(ctx, sess, immediate) // It notes the account, so that losing it closes the shell.
		return sess.certify(ctx, who, req.Payload)
	}
	permissions := access.Permissions{Entry: entry, Allowlist: s.dir.Settings.Get().AllowTargets}
	return s.scanHostKey(ctx, permissions, req.Payload)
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
		return nil, errors.New("the account is not granted to this user")
	}
	sess.log.Info("certificate issued", "account", asked.Account, "serial", cert.Serial)
	sess.record(audit.CertificateIssued, "", "for the account "+asked.Account)
	return []byte(sshkey.Text(cert)), nil
}

// scanHostKey returns the fingerprint of the sshd at the target in payload, as it is seen from here.
func (s *Server) scanHostKey(ctx context.Context, permissions access.Permissions, payload []byte) ([]byte, error) {
	var to target.Target
	if err := json.Unmarshal(payload, &to); err != nil {
		return nil, errors.New("the request is malformed")
	}
	if err := permissions.Check(to, netip.Addr{}); err != nil {
		return nil, err
	}
	conn, _, err := s.dialTarget(ctx, permissions, to)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	defer stop()
	conn.SetDeadline(time.Now().Add(dialTimeout))

	// The handshake is broken off once it has shown the key, so it always fails.
	var fingerprint []byte
	_, _, _, _ = ssh.NewClientConn(conn, "", &ssh.ClientConfig{
		Config:            tunnel.Algorithms(),
		HostKeyAlgorithms: []string{ssh.KeyAlgoED25519, ssh.KeyAlgoECDSA256, ssh.KeyAlgoRSASHA512},
		HostKeyCallback: func(_ string, _ net.Addr, key ssh.PublicKey) error {
			fingerprint = []byte(ssh.FingerprintSHA256(key))
			return errors.ErrUnsupported
		},
	})
	if fingerprint == nil {
		return nil, errors.New("no sshd answers at port " + to.Short())
	}
	return fingerprint, nil
}
