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

// A longPath seems to hold so much that a forward wants every lane.
type longPath struct{}

func (longPath) Pace(n int) int   { return n }
func (longPath) NoteInteractive() {}
func (longPath) InFlight() int    { return 1 << 30 }

// sessionPair returns both ends of a real SSH connection, and the forwards that the server has accepted.
func sessionPair(t *testing.T) (client, server *Session, accepted chan *Forward) {
	accepted = make(chan *Forward, 16)
	acceptOffers := func(s *Session, offers <-chan ssh.NewChannel) {
		for offer := range offers {
			if offer.ChannelType() == LaneChannel {
				s.AcceptLane(offer)
			} else {
				accepted <- twtest.Must(s.Accept(offer))
			}
		}
	}

	hostKey, _, _ := sshkey.New("")
	serverConfig := &ssh.ServerConfig{NoClientAuth: true}
	serverConfig.AddHostKey(hostKey)
	ready := make(chan *Session, 1)
	service := twtest.Serve(t, func(tcp *net.TCPConn) {
		conn, offers, _, _ := ssh.NewServerConn(tcp, serverConfig)
		s := NewSession(conn, longPath{})
		ready <- s
		acceptOffers(s, offers)
	})

	clientConfig := &ssh.ClientConfig{HostKeyCallback: ssh.FixedHostKey(hostKey.PublicKey())}
	conn, offers, _, err := ssh.NewClientConn(twtest.Dial(t, service.Port), "", clientConfig)
	twtest.Check(t, err)
	client = NewSession(conn, longPath{})
	go acceptOffers(client, offers)
	return client, <-ready, accepted
}

func (s *Session) openLaneCount() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lanes
}

// sendInMixedSizes copies source to f in small and large writes, and then ends that direction.
func sendInMixedSizes(f *Forward, source io.Reader) {
	size := int64(1)
	for {
		if _, err := io.CopyN(f, source, size); err != nil {
			f.CloseWrite()
			return
		}
		size = (size*7 + 1) % 100_003
	}
}

func TestLanesKeepTheOrder(t *testing.T) {
	client, server, accepted := sessionPair(t)
	near := twtest.Must(client.Open())
	far := <-accepted
	twtest.Check(t, near.SendTarget(target.Target{Host: "h", Port: 1}))
	if got := twtest.Must(far.ReadTarget()); got.Host != "h" {
		t.Fatal(got)
	}

	size := twtest.Size(24<<20, 1<<30)
	var transfers sync.WaitGroup
	transfer := func(from, to *Forward, seed byte) {
		transfers.Go(func() { sendInMixedSizes(from, twtest.Noise(seed, size)) })
		transfers.Go(func() {
			got, err := twtest.Hash(to)
			want := twtest.Must(twtest.Hash(twtest.Noise(seed, size)))
			if err != nil || got != want {
				t.Errorf("direction %d differs: %v", seed, err)
			}
		})
	}
	transfer(near, far, 0)
	transfer(far, near, 1)
	transfers.Wait()

	const wantLanes = 2 * (maxLanes - 1)
	if client.openLaneCount() != wantLanes || server.openLaneCount() != wantLanes {
		t.Errorf("%d and %d lanes were used", client.openLaneCount(), server.openLaneCount())
	}
	near.Close()
	twtest.Await(t, "the lanes to close", func() bool { return client.openLaneCount()+server.openLaneCount() == 0 })
}

func TestACutIsNoEndAndLanesAreBounded(t *testing.T) {
	client, server, accepted := sessionPair(t)
	const size = 1 << 20
	for range maxSessionLanes/maxLanes + 2 {
		near := twtest.Must(client.Open())
		far := <-accepted
		defer func() {
			near.Abort()
			if got, err := io.Copy(io.Discard, far); got != size || !errors.Is(err, errCut) {
				t.Errorf("got %d bytes and %v", got, err)
			}
		}()
		twtest.Must(near.Write(make([]byte, size)))
	}
	twtest.Await(t, "the lanes", func() bool { return server.openLaneCount() > maxSessionLanes-maxLanes })

	badLanes := []string{
		"",
		"\x00\x00\x00\x01\x00", // Lane 0 is the forward's own channel.
		"\x00\x00\x00\x01\x0f", // Lane 15 is beyond maxLanes.
		"\x00\x00\x00\x63\x01", // There is no forward 99.
	}
	for _, extra := range badLanes {
		if _, _, err := client.conn.OpenChannel(LaneChannel, []byte(extra)); err == nil {
			t.Errorf("lane %q opened", extra)
		}
	}

	// The server keeps the limit even if the client ignores it.
	for range 2 {
		near := twtest.Must(client.Open())
		<-accepted
		id := binary.BigEndian.AppendUint32(nil, near.id)
		for lane := range byte(maxLanes) {
			client.conn.OpenChannel(LaneChannel, append(id, lane))
		}
	}
	if n := server.openLaneCount(); n > maxSessionLanes {
		t.Errorf("%d lanes are open", n)
	}
}

// A scriptedChannel yields a fixed input, and can do nothing else.
type scriptedChannel struct {
	ssh.Channel
	input io.Reader
}

func (c scriptedChannel) Read(p []byte) (int, error) { return c.input.Read(p) }

func FuzzFrames(f *testing.F) {
	targetFrame := "\x20\x00\x00\x10" + string(make([]byte, 16))
	f.Add([]byte(targetFrame+"\x01\x00\x00\x02hi\x10\x00\x00\x00"), []byte("\x00\x00\x00\x01!"))
	f.Add([]byte("\x30\x00\x00\x06\x00\x00\x00\x01no"), []byte{})
	f.Fuzz(func(t *testing.T, lane0, lane1 []byte) {
		for _, asServer := range []bool{true, false} {
			forward := &Forward{
				lane0:    scriptedChannel{input: bytes.NewReader(lane0)},
				incoming: []ssh.Channel{nil, scriptedChannel{input: bytes.NewReader(lane1)}},
			}
			if asServer {
				if _, err := forward.ReadTarget(); err != nil {
					continue
				}
			}
			if got, _ := io.ReadAll(forward); len(got) > len(lane0)+len(lane1) {
				t.Fatal("it read more than was sent")
			}
		}
	})
}
