package budget_test

import (
	"crypto/ed25519"
	"io"
	"net"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/netio/budget"
	"github.com/tw-tunnel/tw/internal/twtest"
)

const limit = 4 << 20

// A pair is an SSH client, and a server that counts against a budget.
type pair struct {
	budget   budget.Budget
	client   ssh.Conn
	accepted chan ssh.Channel
}

func newPair(t *testing.T) *pair {
	p := &pair{accepted: make(chan ssh.Channel, 1)}
	p.budget.SetLimit(limit)
	config := &ssh.ServerConfig{NoClientAuth: true}
	config.AddHostKey(twtest.Must(ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))))
	server := twtest.Serve(t, func(tcp *net.TCPConn) {
		conn := budget.NewConn(tcp)
		_, offers, requests, err := ssh.NewServerConn(conn, config)
		if err != nil {
			return
		}
		conn.Join(&p.budget)
		defer conn.Leave()
		go ssh.DiscardRequests(requests)
		for offer := range offers {
			ch, _, _ := conn.Track(offer).Accept()
			p.accepted <- ch
		}
	})
	var err error
	clientConfig := &ssh.ClientConfig{HostKeyCallback: ssh.InsecureIgnoreHostKey()}
	p.client, _, _, err = ssh.NewClientConn(twtest.Dial(t, server.Port), "", clientConfig)
	twtest.Check(t, err)
	return p
}

func (p *pair) open(t *testing.T) (near, far ssh.Channel) {
	near, _, err := p.client.OpenChannel("test", nil)
	twtest.Check(t, err)
	return near, <-p.accepted
}

func (p *pair) awaitUsed(t *testing.T, low, high int64) {
	t.Helper()
	twtest.Await(t, "the budget's count", func() bool { return p.budget.Used() >= low && p.budget.Used() <= high })
}

func TestUnreadDataCountsUntilItIsFreed(t *testing.T) {
	const size = 1 << 20
	for name, free := range map[string]func(*pair, ssh.Channel){
		"read":         func(_ *pair, far ssh.Channel) { io.CopyN(io.Discard, far, size) },
		"closed":       func(_ *pair, far ssh.Channel) { far.Close() },
		"disconnected": func(p *pair, _ ssh.Channel) { p.client.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t)
			near, far := p.open(t)
			twtest.Must(near.Write(make([]byte, size)))
			p.awaitUsed(t, size, limit)
			free(p, far)
			p.awaitUsed(t, 0, size/100)
		})
	}
}

func TestOtherBytesDoNotAddUp(t *testing.T) {
	p := newPair(t)
	var idle []ssh.Channel
	for range 4 {
		near, _ := p.open(t) // Nobody reads these, as nobody reads an idle lane.
		idle = append(idle, near)
	}
	near, far := p.open(t)
	const message = "these bytes wait while the channel is probed"
	twtest.Must(io.WriteString(near, message))
	twtest.Check(t, near.CloseWrite())

	for range 3 * limit / (32 << 10) {
		_, _, err := p.client.SendRequest("padding", true, make([]byte, 32<<10))
		twtest.Check(t, err)
	}
	for _, ch := range idle {
		twtest.Must(io.Copy(ch.Stderr(), twtest.Noise(1, limit)))
	}
	if got := string(twtest.Must(io.ReadAll(far))); got != message {
		t.Errorf("got %q", got)
	}
}
