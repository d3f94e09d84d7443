package main

import (
	"net"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// login logs in through the relay as any SSH client could, with the bundle's key unless auth says otherwise.
func (w *world) login(b *bundle.Bundle, auth ...ssh.AuthMethod) (*ssh.Client, error) {
	relay := b.Relays[0]
	dialer := &carrier.Dialer{Trust: w.trusted}
	conn, err := vless.Dial(w.t.Context(), dialer, relay.Endpoint, b.UUID, vless.SSH(relay.Server))
	if err != nil {
		return nil, err
	}
	w.t.Cleanup(func() { conn.Close() })
	if auth == nil {
		auth = []ssh.AuthMethod{ssh.PublicKeys(signer(b))}
	}
	c, channels, requests, err := ssh.NewClientConn(conn, "", &ssh.ClientConfig{
		Config:          tunnel.Algorithms(),
		User:            "anyone",
		ClientVersion:   w.clientVersion,
		Auth:            auth,
		HostKeyCallback: ssh.FixedHostKey(b.HostKey),
	})
	if err != nil {
		return nil, err
	}
	return ssh.NewClient(c, channels, requests), nil
}

// mustLogIn is like login, but ends the test on an error.
func (w *world) mustLogIn(b *bundle.Bundle, auth ...ssh.AuthMethod) *ssh.Client {
	w.t.Helper()
	c, err := w.login(b, auth...)
	twtest.Check(w.t, err)
	return c
}

func (w *world) canLogIn(b *bundle.Bundle) bool {
	c, err := w.login(b)
	if err != nil {
		return false
	}
	return c.Close() == nil
}

// passLayer1 shows a relay a UUID, and asks it for dest.
func passLayer1(t *testing.T, relay relayaddr.Endpoint, id cred.UUID, dest target.Target) (*carrier.Conn, error) {
	return vless.Dial(t.Context(), new(carrier.Dialer), relay, id, dest)
}

// dialCarrier opens a carrier to a relay, and sends nothing on it.
func dialCarrier(t *testing.T, relay relayaddr.Endpoint) (*carrier.Conn, error) {
	return new(carrier.Dialer).Dial(t.Context(), relay, func(net.Conn) error { return nil })
}

func signer(b *bundle.Bundle) ssh.Signer { return twtest.Must(sshkey.Parse(b.PrivateKey)) }

func newKey() ssh.Signer {
	key, _, err := sshkey.New("")
	return twtest.Must(key, err)
}

// dialSSH logs in at a port that speaks SSH.
func dialSSH(t *testing.T, port int, user string, key ssh.Signer) (*ssh.Client, error) {
	c, err := ssh.Dial("tcp", twtest.Local(port), &ssh.ClientConfig{
		User:            user,
		Auth:            []ssh.AuthMethod{ssh.PublicKeys(key)},
		HostKeyCallback: ssh.InsecureIgnoreHostKey(),
	})
	if err != nil {
		return nil, err
	}
	t.Cleanup(func() { c.Close() })
	return c, nil
}
