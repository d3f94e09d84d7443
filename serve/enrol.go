package serve

import (
	"context"
	"encoding/json"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// serveEnrolment is all that a connection under an invite's UUID or a sign-on token can do. Its login has proved only
// that it holds key. It lasts until ctx ends at the longest, which is within the time of a handshake.
func (a *attempt) serveEnrolment(ctx context.Context, c sshConn, key ssh.PublicKey) {
	stop := context.AfterFunc(ctx, func() { c.conn.Close() })
	defer stop()
	a.server.tasks.Go(func() { c.rejectChannels("an invite can only enrol") })

	// A reply fails only with the connection, which ends the loop.
	enrolled := false
	for req := range c.requests {
		switch {
		case req.Type == tunnel.RequestEnrol && !enrolled && !a.refused:
			answer, err := a.enrol(ctx, string(req.Payload), key)
			if err != nil {
				a.refuse(key, err)
				answer = []byte(string(access.ReasonOf(err)))
			}
			enrolled = err == nil
			_ = req.Reply(enrolled, answer)

		case req.Type == tunnel.RequestEnrolled && enrolled:
			_ = req.Reply(a.finishEnrolment(ctx), nil)
			a.server.resync()

		default:
			_ = req.Reply(false, nil)
		}
	}
}

// enrol enrols key with an invite's secret or a token, and returns the answer for the client.
func (a *attempt) enrol(ctx context.Context, secret string, key ssh.PublicKey) ([]byte, error) {
	var b *bundle.Bundle
	var err error
	if a.purpose == forSignOn {
		b, err = a.server.dir.People.SignOn(ctx, secret, key)
	} else {
		b, err = a.server.dir.Access.Enrol(ctx, a.uuid, secret, key)
	}
	if err != nil {
		return nil, err
	}
	a.log.Info("user enrolled", "user", b.User, "fingerprint", ssh.FingerprintSHA256(key))
	return json.Marshal(tunnel.Enrolment{
		Version: tunnel.Version,
		User:    b.User,
		UUID:    b.UUID,
		HostKey: sshkey.Text(b.HostKey),
		Relays:  b.Relays,
		Ports:   b.Ports,
	})
}

// finishEnrolment closes the invite, since the client has saved its bundle, and reports whether that has worked.
// A sign-on has nothing to close.
func (a *attempt) finishEnrolment(ctx context.Context) bool {
	if a.purpose == forSignOn {
		return true
	}
	return a.server.dir.Access.CloseInvite(ctx, a.uuid) == nil
}
