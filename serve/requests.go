package serve

import (
	"context"
	"strings"
	"sync"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/wire/p2p"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// serveRequests answers the session's global requests, until its connection ends. All that it starts belongs to tasks, and
// ends with ctx.
func (sess *session) serveRequests(ctx context.Context, tasks *sync.WaitGroup) {
	for req := range sess.ssh.requests {
		switch req.Type {
		case tunnel.RequestAccounts, tunnel.RequestCertify, tunnel.RequestHostKey, tunnel.RequestHostPublicKey,
			tunnel.RequestAccountExists, tunnel.RequestPublished:
			answer, err := sess.answer(ctx, req)
			replyTo(req, answer, err)
		case tunnel.RequestVouch:
			answer, err := sess.vouch(req.Payload)
			replyTo(req, answer, err)
		case p2p.RequestOffer, p2p.RequestProbe, p2p.RequestChoose:
			answer, err := sess.serveP2P(ctx, req, tasks)
			replyTo(req, answer, err)
		default:
			if strings.Contains(req.Type, "forward") { // A keepalive is refused too, but that is no news.
				sess.denyRequest(req.Type)
			}
			_ = req.Reply(false, nil) // It fails only with the connection.
		}
	}
}

// replyTo sends the answer, or else the error as text.
func replyTo(req *ssh.Request, answer []byte, err error) {
	if err != nil {
		answer = []byte(err.Error())
	}
	_ = req.Reply(err == nil, answer) // It fails only with the connection.
}
