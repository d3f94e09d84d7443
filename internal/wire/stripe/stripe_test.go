package stripe

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"sync"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// longPath seems to hold so much that every lane is wanted.
type longPath struct{}

func (longPath) Pace(n int) int { return n }
func (longPath) InFlight() int  { return 1 << 30 }

// sessions returns both ends of a real SSH connection, and the forwards that the server has accepted.
func sessions(t *testing.T) (client, server *Session, accepted chan *Forward) {
	key, _, _ := sshkey.New("")
	config := &ssh.ServerConfig{NoClientAuth: true}
	config.AddHostKey(key)
	accepted = make(chan *Forward, 16)
	serve := func(s *Session, offers <-chan ssh.NewChannel) {
		for offer := range offers {
			if offer.ChannelType() == LaneChannel {
				s.AcceptLane(offer)
			} else {
				accepted <- twtest.Must(s.Accept(offer))
			}
		}
	}
	ready := make(chan *Session, 1)
	service := twtest.Serve(t, func(tcp *net.TCPConn) {
		conn, offers, _, _ := ssh.NewServerConn(tcp, config)
		s := NewSession(conn, longPath{})
		ready <- s
		serve(s, offers)
	})
	conn, offers, _, err := ssh.NewClientConn(twtest.Dial(t, service.Port), "", &ssh.ClientConfig{HostKeyCallback: ssh.FixedHostKey(key.PublicKey())})
	twtest.Check(t, err)
	client = NewSession(conn, longPath{})
	go serve(client, offers)
	return client, <-ready, accepted
}

func (s *Session) lanesOpen() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lanes
}

func TestLanesKeepTheOrder(t *testing.T) {
	client, server, accepted := sessions(t)
	near, far := twtest.Must(client.Open()), <-accepted
	twtest.Check(t, near.Ask(target.Target{Host: "h", Port: 1}))
	if target := twtest.Must(far.Target()); target.Host != "h" {
		t.Fatal(target)
	}
	size := twtest.Size(24<<20, 1<<30)
	var both sync.WaitGroup
	for i, ends := range [][2]*Forward{{near, far}, {far, near}} {
		both.Go(func() {
			source := twtest.Noise(byte(i), size)
			for n := int64(1); ; n = (n*7 + 1) % 100_003 { // small and large writes, mixed
				if _, err := io.CopyN(ends[0], source, n); err != nil {
					ends[0].CloseWrite()
					return
				}
			}
		})
		both.Go(func() {
			if sum, err := twtest.Hash(ends[1]); err != nil || sum != twtest.Must(twtest.Hash(twtest.Noise(byte(i), size))) {
				t.Errorf("direction %d differs: %v", i, err)
			}
		})
	}
	both.Wait()
	if client.lanesOpen() != 2*(maxLanes-1) || server.lanesOpen() != 2*(maxLanes-1) {
		t.Errorf("%d and %d lanes were used", client.lanesOpen(), server.lanesOpen())
	}
	near.Close()
	twtest.Await(t, "the lanes to close", func() bool { return client.lanesOpen()+server.lanesOpen() == 0 })
}

func TestACutIsNoEndAndLanesAreBounded(t *testing.T) {
	client, server, accepted := sessions(t)
	for range maxSessionLanes/maxLanes + 2 {
		near, far := twtest.Must(client.Open()), <-accepted
		defer func() {
			near.Abort()
			if got, err := io.Copy(io.Discard, far); got != 1<<20 || !errors.Is(err, errCut) {
				t.Errorf("got %d bytes and %v", got, err)
			}
		}()
		twtest.Must(near.Write(make([]byte, 1<<20)))
	}
	twtest.Await(t, "the lanes", func() bool { return server.lanesOpen() > maxSessionLanes-maxLanes })
	for _, extra := range []string{"", "\x00\x00\x00\x01\x00", "\x00\x00\x00\x01\x0f", "\x00\x00\x00\x63\x01"} {
		if _, _, err := client.conn.OpenChannel(LaneChannel, []byte(extra)); err == nil {
			t.Errorf("lane %q opened", extra)
		}
	}
	for range 2 { // as a peer that does not count would
		id := binary.BigEndian.AppendUint32(nil, twtest.Must(client.Open()).id)
		<-accepted
		for lane := range byte(maxLanes) {
			client.conn.OpenChannel(LaneChannel, append(id, lane))
		}
	}
	if n := server.lanesOpen(); n > maxSessionLanes {
		t.Errorf("%d lanes are open", n)
	}
}

type said struct {
	ssh.Channel
	io.Reader
}

func (s said) Read(p []byte) (int, error) { return s.Reader.Read(p) }

func FuzzFrames(f *testing.F) {
	f.Add([]byte("\x20\x00\x00\x10"+string(make([]byte, 16))+"\x01\x00\x00\x02hi\x10\x00\x00\x00"), []byte("\x00\x00\x00\x01!"))
	f.Add([]byte("\x30\x00\x00\x06\x00\x00\x00\x01no"), []byte{})
	f.Fuzz(func(t *testing.T, own, lane []byte) {
		for _, asServer := range []bool{true, false} {
			forward := &Forward{own: said{Reader: bytes.NewReader(own)}, in: []ssh.Channel{nil, said{Reader: bytes.NewReader(lane)}}}
			if asServer {
				if _, err := forward.Target(); err != nil {
					continue
				}
			}
			if got, _ := io.ReadAll(forward); len(got) > len(own)+len(lane) {
				t.Fatal("it read more than was sent")
			}
		}
	})
}
