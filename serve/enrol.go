package serve

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/signon"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/oidc"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/target"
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
		mayEnrol := a.isEnrolment(req) && !enrolled && !a.refused
		switch {
		case mayEnrol && a.wouldWasteInvite(ctx, req):
			_ = req.Reply(false, []byte(tunnel.NotForConsole))

		case mayEnrol:
			answer, err := a.enrol(ctx, req, key)
			if err != nil {
				a.refuse(key, err)
				answer = refusalFor(req, err)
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

func (a *attempt) isEnrolment(req *ssh.Request) bool {
	if a.purpose == forSignOn {
		return req.Type == tunnel.RequestEnrol || req.Type == tunnel.RequestSignOn
	}
	return req.Type == tunnel.RequestEnrol || req.Type == tunnel.RequestEnrolConsole
}

// wouldWasteInvite reports whether the console asks to use a good invite that gives it nothing to open.
func (a *attempt) wouldWasteInvite(ctx context.Context, req *ssh.Request) bool {
	if req.Type != tunnel.RequestEnrolConsole {
		return false
	}
	suits, err := a.server.dir.Access.InviteSuitsConsole(ctx, a.uuid, string(req.Payload))
	return err == nil && !suits
}

// refusalFor returns the reply to a request that has failed with err.
func refusalFor(req *ssh.Request, err error) []byte {
	if req.Type != tunnel.RequestSignOn {
		return []byte(string(access.ReasonOf(err)))
	}
	told, _ := errors.AsType[tunnel.SignOnRefusal](err)
	told.Reason = access.ReasonOf(err)
	answer, _ := json.Marshal(told) // A struct of strings always marshals.
	return answer
}

// enrol enrols key with an invite's secret or a token, and returns the answer for the client.
func (a *attempt) enrol(ctx context.Context, req *ssh.Request, key ssh.PublicKey) ([]byte, error) {
	var b *bundle.Bundle
	var err error
	if a.purpose == forSignOn {
		b, err = a.signOn(ctx, req, key)
	} else {
		b, err = a.server.dir.Access.Enrol(ctx, a.uuid, string(req.Payload), key)
	}
	if err != nil {
		return nil, err
	}
	a.log.Info("user enrolled", "user", b.User, "fingerprint", ssh.FingerprintSHA256(key))
	tcp, others := target.SplitTCP(b.Ports)
	return json.Marshal(tunnel.Enrolment{
		Version:   tunnel.Version,
		User:      b.User,
		UUID:      b.UUID,
		HostKey:   sshkey.Text(b.HostKey),
		Relays:    b.Relays,
		Ports:     tcp,
		MorePorts: others,
	})
}

func (a *attempt) signOn(ctx context.Context, req *ssh.Request, key ssh.PublicKey) (*bundle.Bundle, error) {
	var message tunnel.SignOn
	if req.Type == tunnel.RequestEnrol {
		message.IDToken = string(req.Payload)
	} else if err := json.Unmarshal(req.Payload, &message); err != nil {
		return nil, fmt.Errorf("%w: the request is malformed", tunnel.BadToken)
	}
	tokens := oidc.Tokens{ID: message.IDToken, Access: message.AccessToken}
	return a.server.dir.People.SignOn(ctx, tokens, signon.Machine{Key: key, Name: message.Device, Replaces: message.Replaces})
}

// finishEnrolment closes the invite, since the client has saved its bundle, and reports whether that has worked.
// A sign-on has nothing to close.
func (a *attempt) finishEnrolment(ctx context.Context) bool {
	if a.purpose == forSignOn {
		return true
	}
	return a.server.dir.Access.CloseInvite(ctx, a.uuid) == nil
}
