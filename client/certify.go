package client

import (
	"context"
	"encoding/json"
	"errors"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// Certify logs in once, and returns the text of a certificate file with which key logs in to that account on the
// host, for a few minutes. Call it in place of [Client.Run].
func (c *Client) Certify(ctx context.Context, account string, key ssh.PublicKey) ([]byte, error) {
	defer c.tasks.Wait()
	s, _, err := c.logIn(ctx)
	if err != nil {
		return nil, err
	}
	defer func() { _, _ = s.Close(), s.Wait() }()
	defer context.AfterFunc(ctx, func() { s.Close() })()
	wish, _ := json.Marshal(tunnel.Certify{Account: account, Key: sshkey.Text(key)})
	ok, answer, err := s.SendRequest(tunnel.RequestCertify, true, wish)
	if err == nil && !ok {
		err = errors.New(display.Clip(string(answer), 200))
	}
	return answer, err
}
