package tunnel

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/text/display"
)

// A Login is the near end of an SSH connection: a client's to its server, or a server's to its relay.
// Its owner must keep reading Channels and Requests, or the connection hangs.
type Login struct {
	ssh.Conn
	Channels <-chan ssh.NewChannel
	Requests <-chan *ssh.Request
}

// A RefusedError says that the far end, having proved its host key, turned the login down.
type RefusedError struct{ Banner string }

func (e *RefusedError) Error() string { return display.Clip(strings.TrimSpace(e.Banner), 200) }

// ErrSlow is the cause to give a context that bounds a handshake.
var ErrSlow = errors.New("no answer in time")

// LogIn logs in on conn with one of keys, to the peer whose host key has that fingerprint. If it fails, it closes conn.
// The error may be a [RefusedError] or a sshkey.MismatchError.
func LogIn(ctx context.Context, conn net.Conn, user, fingerprint string, keys ...ssh.Signer) (*Login, error) {
	l, banner := new(Login), ""
	err := netio.During(ctx, conn, func() (err error) {
		l.Conn, l.Channels, l.Requests, err = ssh.NewClientConn(conn, "", &ssh.ClientConfig{
			Config:            Algorithms(),
			ClientVersion:     SSHVersion,
			User:              user,
			Auth:              []ssh.AuthMethod{ssh.PublicKeys(keys...)},
			HostKeyAlgorithms: []string{ssh.KeyAlgoED25519},
			HostKeyCallback:   sshkey.Pin(fingerprint),
			BannerCallback:    func(text string) error { banner = text; return nil },
		})
		return err
	})
	if mismatch, ok := errors.AsType[*sshkey.MismatchError](err); ok {
		return nil, mismatch
	}
	switch {
	case err == nil:
		return l, nil
	case banner != "":
		return nil, &RefusedError{banner}
	}
	return nil, fmt.Errorf("SSH handshake: %w", err)
}

// RejectChannels turns down each channel that the far end offers, until the connection ends.
func (l *Login) RejectChannels() {
	for offer := range l.Channels {
		_ = offer.Reject(ssh.Prohibited, "")
	}
}
