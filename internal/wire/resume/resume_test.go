package resume

import (
	"bytes"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// A breakingConn breaks after a set number of bytes, even in the middle of a write.
type breakingConn struct {
	net.Conn
	left atomic.Int64
}

func breakAfter(conn net.Conn, n int) net.Conn {
	c := &breakingConn{Conn: conn}
	c.left.Store(int64(n))
	return c
}

func (c *breakingConn) Write(p []byte) (int, error) {
	left := c.left.Add(-int64(len(p)))
	if left >= 0 {
		return c.Conn.Write(p)
	}
	fits := max(0, len(p)+int(left))
	c.Conn.Write(p[:fits])
	c.Close()
	return 0, io.ErrClosedPipe
}

// streamPair returns both ends of a stream that waits a minute for a new carrier.
func streamPair() (client, server *Stream) {
	near, far := net.Pipe()
	client = newStream(ID{}, near)
	server = newStream(ID{}, far)
	client.Hold(time.Minute)
	server.Hold(time.Minute)
	return client, server
}

func resumeOn(conn net.Conn, client *Stream) error {
	if err := AwaitGreeting(conn); err != nil {
		return err
	}
	return client.Resume(conn)
}

func rejoinOn(conn net.Conn, server *Stream) error {
	hello, _, err := Greet(conn)
	if err != nil {
		return err
	}
	return server.Rejoin(conn, hello)
}

// reconnect runs the whole handshake on a carrier that breaks after up bytes from the client or down from the server.
func reconnect(client, server *Stream, up, down int) {
	near, far := net.Pipe()
	near = breakAfter(near, up)
	far = breakAfter(far, down)
	var serving sync.WaitGroup
	defer serving.Wait()
	serving.Go(func() {
		if err := rejoinOn(far, server); err != nil {
			far.Close()
		}
	})
	if err := resumeOn(near, client); err != nil {
		near.Close()
	}
}

// keepConnected replaces each lost carrier until the client ends. Each new carrier takes two of cuts as the points at
// which it breaks. When those run out, it stays whole.
func keepConnected(client, server *Stream, cuts []int) {
	const never = 1 << 40
	for {
		state, _ := client.State()
		switch {
		case state == Ended:
			return
		case state == Carried:
			<-client.Trouble
		case len(cuts) >= 2:
			reconnect(client, server, cuts[0], cuts[1])
			cuts = cuts[2:]
		default:
			reconnect(client, server, never, never)
		}
	}
}

// Carriers break inside the greeting, the hello, the reply, a header, a payload, and at the edges of chunks.
func TestEveryCutIsSurvived(t *testing.T) {
	offset := rapid.OneOf(rapid.IntRange(0, 80), rapid.IntRange(chunkSize-60, chunkSize+60), rapid.IntRange(0, 700_000))
	size := rapid.OneOf(rapid.IntRange(1, 20), rapid.IntRange(chunkSize-2, chunkSize+2), rapid.IntRange(1, 300_000))
	rapid.Check(t, func(rt *rapid.T) {
		cuts := rapid.SliceOfN(offset, 0, 40).Draw(rt, "cuts")
		up := rapid.SliceOfN(size, 1, 12).Draw(rt, "up")
		down := rapid.SliceOfN(size, 1, 12).Draw(rt, "down")
		client, server := streamPair()
		client.Drop(errLost)

		var transfers, background sync.WaitGroup
		var differ atomic.Bool
		transfer := func(from, to *Stream, seed byte, sizes []int) {
			total := 0
			for _, n := range sizes {
				total += n
			}
			data := twtest.Must(io.ReadAll(twtest.Noise(seed, total)))
			transfers.Go(func() {
				rest := data
				for _, n := range sizes {
					from.Pace(n)
					from.Write(rest[:n])
					rest = rest[n:]
				}
			})
			transfers.Add(1)
			background.Go(func() {
				got := make([]byte, total)
				_, err := io.ReadFull(to, got)
				transfers.Done()
				extra, _ := io.ReadAll(to) // The other direction still needs its acknowledgements read.
				if err != nil || !bytes.Equal(got, data) || len(extra) > 0 {
					differ.Store(true)
				}
			})
		}
		transfer(client, server, 0, up)
		transfer(server, client, 1, down)
		background.Go(func() { keepConnected(client, server, cuts) })

		transfers.Wait()
		client.Close()
		server.Close()
		background.Wait()
		if differ.Load() {
			rt.Fatal("the bytes differ")
		}
	})
}

func TestSilenceAndWaiting(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		go io.Copy(io.Discard, far)
		s := newStream(ID{}, near)
		s.Hold(5 * time.Minute)
		s.SetFastPings(true)
		go io.Copy(io.Discard, s)
		steps := []struct {
			after time.Duration
			want  State
		}{
			{after: time.Second, want: Carried},
			{after: 2 * time.Second, want: Suspect},
			{after: keepalive.Timeout - 2*time.Second, want: Waiting},
			{after: 298 * time.Second, want: Waiting},
			{after: 3 * time.Second, want: Ended},
		}
		for _, step := range steps {
			time.Sleep(step.after)
			if got, _ := s.State(); got != step.want {
				t.Fatalf("got state %d, want %d", got, step.want)
			}
		}
	})
}

func TestAnIdleStreamStaysUpAndHoldsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := streamPair()
		go io.Copy(io.Discard, client)
		var got twtest.Buffer
		done := make(chan error)
		go func() {
			_, err := io.Copy(&got, server)
			done <- err
		}()

		client.Write([]byte("first "))
		time.Sleep(time.Hour)
		client.mu.Lock()
		held := len(client.unacked.chunks)
		client.mu.Unlock()
		if state, _ := client.State(); state != Carried || held > 0 {
			t.Fatalf("state %d, with %d chunks", state, held)
		}

		client.Write([]byte("last"))
		client.Close()
		twtest.Check(t, <-done)
		twtest.Contains(t, got.String(), "first last")
		time.Sleep(time.Minute) // The streams' goroutines must end before the test does.
	})
}

func TestAPeerThatNeverAcknowledges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		go io.Copy(io.Discard, far)
		s := newStream(ID{}, near)
		block := make([]byte, 1<<20)
		written := 0
		for written < 10*maxUnacked {
			if _, err := s.Write(block); errors.Is(err, keepalive.ErrSilent) {
				break
			}
			written += len(block)
		}
		if written > maxUnacked+len(block) {
			t.Errorf("it kept %d bytes", written)
		}
		s.Close()
	})
}

func TestAStreamThatNobodyReadsIsEnded(t *testing.T) {
	for _, stuckEnd := range []string{"this", "the other"} {
		synctest.Test(t, func(t *testing.T) {
			client, server := streamPair()
			watched := client
			if stuckEnd == "the other" {
				client.reading = true // It does not notice, like a client of the first release.
				watched = server
			}
			go io.Copy(io.Discard, server)
			server.Write([]byte("nobody takes this"))
			for range 2 * stallTimeout() / time.Second {
				time.Sleep(time.Second)
				if state, _ := client.State(); state == Waiting {
					reconnect(client, server, 1<<40, 1<<40)
				}
			}
			if err := watched.Err(); !errors.Is(err, ErrStalled) {
				t.Errorf("with %s end stuck: %v", stuckEnd, err)
			}
			client.Close()
			server.Close()
			time.Sleep(time.Minute) // The streams' goroutines must end before the test does.
		})
	}
}

func TestASlowReaderIsNoStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := streamPair()
		go io.Copy(io.Discard, client)
		client.Write(make([]byte, 200<<10))
		io.ReadFull(server, make([]byte, 2*baseFrameSize))
		server.Write([]byte("its acknowledgement is behind the client's frame"))
		for range 2 * stallTimeout() / time.Second {
			server.Read(make([]byte, 512))
			time.Sleep(time.Second)
		}
		twtest.Check(t, server.Err())
		client.Close()
		server.Close()
		time.Sleep(time.Minute) // The streams' goroutines must end before the test does.
	})
}

// A scriptedConn yields a fixed input, and discards what is written to it.
type scriptedConn struct {
	net.Conn
	input io.Reader
}

func newScriptedConn(input []byte) scriptedConn {
	conn, _ := net.Pipe()
	return scriptedConn{Conn: conn, input: bytes.NewReader(input)}
}

func (c scriptedConn) Read(p []byte) (int, error) { return c.input.Read(p) }
func (scriptedConn) Write(p []byte) (int, error)  { return len(p), nil }

func FuzzPeer(f *testing.F) {
	const (
		dataFrame  = "\x01\x00\x00\x02" + "\x00\x00\x00\x00\x00\x00\x00\x00" + "hi"
		closeFrame = "\x02\x00\x00\x00" + "\x00\x00\x00\x00\x00\x00\x00\x05"
	)
	newStreamHello := magic + "\x01\x00" + string(make([]byte, 24))
	f.Add([]byte(newStreamHello + dataFrame + closeFrame))
	f.Add([]byte("SSH-2.0-x\r\n"))
	f.Fuzz(func(t *testing.T, input []byte) {
		// The input goes first to a client, and then to a server.
		_, _ = Hello{}.exchange(newScriptedConn(input))

		conn := newScriptedConn(input)
		hello, _, err := Greet(conn)
		if err != nil || hello == nil {
			return
		}
		s := twtest.Must(Accept(conn, hello))
		defer s.Close()
		s.Write([]byte("hello"))
		if got, _ := io.ReadAll(s); len(got) > len(input) {
			t.Fatal("it read more than was sent")
		}
	})
}
