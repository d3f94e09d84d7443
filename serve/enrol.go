package serve

import (
	"context"
	"encoding/json"
	"errors"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// serveEnrolment is all that a connection under an invite's UUID or a token can do. Its login has proved only that it holds
// key. It lasts until ctx ends at the longest, which is within the time of a handshake.
func (t *attempt) serveEnrolment(ctx context.Context, l login, key ssh.PublicKey) {
	defer context.AfterFunc(ctx, func() { l.conn.Close() })()
	go func() {
		for offer := range l.offers {
			_ = offer.Reject(ssh.Prohibited, "an invite can only enrol")
		}
	}()
	enrolled := false
	for req := range l.requests {
		switch {
		case req.Type == tunnel.RequestEnrol && !enrolled && !t.refused:
			answer, err := t.enrol(ctx, string(req.Payload), key)
			enrolled = err == nil
			_ = req.Reply(enrolled, answer)
		case req.Type == tunnel.RequestEnrolled && enrolled:
			_ = req.Reply(t.server.access.Enrolled(ctx, t.uuid) == nil, nil)
			t.server.resync()
		default:
			_ = req.Reply(false, nil)
		}
	}
}

func (t *attempt) enrol(ctx context.Context, secret string, key ssh.PublicKey) (answer []byte, _ error) {
	var got tunnel.Enrolment
	var err error
	if t.signOn {
		got, err = t.server.access.SignOn(ctx, secret, key)
	} else {
		got, err = t.server.access.Enrol(ctx, t.uuid, secret, key)
	}
	if err != nil {
		t.refuse(key, err)
		reason, ok := errors.AsType[tunnel.Reason](err)
		if !ok {
			reason = tunnel.Unavailable
		}
		return []byte(string(reason)), err
	}
	t.log.Info("user enrolled", "user", got.User, "fingerprint", ssh.FingerprintSHA256(key))
	got.HostKey = sshkey.Text(t.server.hostKey.PublicKey())
	return json.Marshal(got)
}
