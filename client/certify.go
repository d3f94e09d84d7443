package client

import (
	"context"
	"encoding/json"
	"errors"
	"sync"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// Certify returns the text of a certificate file with which key logs in to that account on the host, for a few
// minutes. It logs in once, with a session of its own. Its error may match [ErrRevoked] or [ErrOffline].
func (c *Client) Certify(ctx context.Context, account string, key ssh.PublicKey) ([]byte, error) {
	request, err := json.Marshal(tunnel.Certify{Account: account, Key: sshkey.Text(key)})
	if err != nil {
		return nil, err
	}
	var tasks sync.WaitGroup
	defer tasks.Wait()
	s, _, err := c.logIn(ctx, &tasks)
	if err != nil {
		return nil, classify(err)
	}
	defer closeLogin(s.Login)
	stop := context.AfterFunc(ctx, func() { s.Close() })
	defer stop()

	ok, answer, err := s.SendRequest(tunnel.RequestCertify, true, request)
	if err != nil {
		return nil, classify(err)
	}
	if !ok {
		return nil, errors.New(display.Clip(string(answer), 200))
	}
	return answer, nil
}
