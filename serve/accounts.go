package serve

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"net/netip"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// The server runs no shell. These requests only help a client to log in to the host's own sshd, through a forward.

var errUnknownRequest = errors.New("") // the refusal of a keepalive has no payload

// answer serves a global request. The error is for the user.
func (sess *session) answer(ctx context.Context, req *ssh.Request) ([]byte, error) {
	if req.Type != tunnel.RequestAccounts && req.Type != tunnel.RequestCertify && req.Type != tunnel.RequestHostKey {
		return nil, errUnknownRequest
	}
	s := sess.server
	entry, no := s.judgeNow(sess.arrival(), sess.identity)
	if no != nil {
		return nil, no.reason
	}
	holder := access.Login{Name: sess.name, Key: sess.key}
	switch req.Type {
	case tunnel.RequestAccounts:
		return json.Marshal(s.access.Accounts(ctx, holder))
	case tunnel.RequestCertify:
		return sess.certify(ctx, holder, req.Payload)
	}
	var target target.Target
	r := &reach{entry, s.access.Settings().AllowTargets}
	if json.Unmarshal(req.Payload, &target) != nil {
		return nil, errors.New("the request is malformed")
	}
	if err := r.permit(target, netip.Addr{}); err != nil {
		return nil, err
	}
	return s.scanHostKey(ctx, r, target)
}

func (sess *session) certify(ctx context.Context, holder access.Login, payload []byte) ([]byte, error) {
	var wish tunnel.Certify
	_ = json.Unmarshal(payload, &wish) // it then has no key
	key, err := sshkey.ParsePublic(wish.Key)
	if err != nil {
		return nil, err
	}
	cert, err := sess.server.access.Certify(ctx, holder, wish.Account, key)
	if err != nil {
		sess.log.Info("no certificate issued", "account", display.Clip(wish.Account, 64), "reason", err)
		return nil, errors.New("the account is not granted to this user")
	}
	sess.log.Info("certificate issued", "account", wish.Account, "serial", cert.Serial)
	sess.record(audit.CertificateIssued, "", "for the account "+wish.Account)
	return []byte(sshkey.Text(cert)), nil
}

// scanHostKey returns the fingerprint of the sshd at target, as it is seen from here.
func (s *Server) scanHostKey(ctx context.Context, r *reach, target target.Target) (fingerprint []byte, _ error) {
	conn, _, err := s.dial(ctx, r, target)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	conn.SetDeadline(time.Now().Add(dialTimeout))
	_, _, _, _ = ssh.NewClientConn(conn, "", &ssh.ClientConfig{
		Config:            tunnel.Algorithms(),
		HostKeyAlgorithms: []string{ssh.KeyAlgoED25519, ssh.KeyAlgoECDSA256, ssh.KeyAlgoRSASHA512},
		HostKeyCallback: func(_ string, _ net.Addr, key ssh.PublicKey) error {
			fingerprint = []byte(ssh.FingerprintSHA256(key))
			return errors.ErrUnsupported // that is all
		},
	})
	if fingerprint == nil {
		return nil, errors.New("no sshd answers at port " + target.Short())
	}
	return fingerprint, nil
}
