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

// A brittle connection breaks after so many bytes, even in the middle of a write.
type brittle struct {
	net.Conn
	left *atomic.Int64
}

func (b brittle) Write(p []byte) (int, error) {
	left := b.left.Add(-int64(len(p)))
	if left >= 0 {
		return b.Conn.Write(p)
	}
	b.Conn.Write(p[:max(0, len(p)+int(left))])
	b.Close()
	return 0, io.ErrClosedPipe
}

func breaksAfter(conn net.Conn, n int) net.Conn {
	left := new(atomic.Int64)
	left.Store(int64(n))
	return brittle{conn, left}
}

func pair() (client, server *Stream) {
	near, far := net.Pipe()
	client, server = newStream(ID{}, near), newStream(ID{}, far)
	client.Hold(time.Minute)
	server.Hold(time.Minute)
	return client, server
}

// reconnect runs the whole handshake on a carrier that breaks after up and down bytes.
func reconnect(client, server *Stream, up, down int) {
	near, far := net.Pipe()
	near, far = breaksAfter(near, up), breaksAfter(far, down)
	var serving sync.WaitGroup
	defer serving.Wait()
	serving.Go(func() {
		if hello, _, err := Greet(far); err != nil || server.Rejoin(far, hello) != nil {
			far.Close()
		}
	})
	if AwaitGreeting(near) != nil || client.Resume(near) != nil {
		near.Close()
	}
}

// Carriers break inside the greeting, the hello, the answer, a header, a payload, and at the edges of chunks.
func TestEveryCutIsSurvived(t *testing.T) {
	offset := rapid.OneOf(rapid.IntRange(0, 80), rapid.IntRange(chunkSize-60, chunkSize+60), rapid.IntRange(0, 700_000))
	size := rapid.OneOf(rapid.IntRange(1, 20), rapid.IntRange(chunkSize-2, chunkSize+2), rapid.IntRange(1, 300_000))
	rapid.Check(t, func(rt *rapid.T) {
		cuts := rapid.SliceOfN(offset, 0, 40).Draw(rt, "cuts")
		writes := [2][]int{rapid.SliceOfN(size, 1, 12).Draw(rt, "up"), rapid.SliceOfN(size, 1, 12).Draw(rt, "down")}
		client, server := pair()
		client.Drop(errLost)
		var flowing, helpers sync.WaitGroup
		var wrong atomic.Bool
		for i, ends := range [2][2]*Stream{{client, server}, {server, client}} {
			total := 0
			for _, n := range writes[i] {
				total += n
			}
			data := twtest.Must(io.ReadAll(twtest.Noise(byte(i), total)))
			flowing.Go(func() {
				for rest, sizes := data, writes[i]; len(sizes) > 0; rest, sizes = rest[sizes[0]:], sizes[1:] {
					ends[0].Pace(sizes[0])
					ends[0].Write(rest[:sizes[0]])
				}
			})
			flowing.Add(1)
			helpers.Go(func() {
				got := make([]byte, total)
				_, err := io.ReadFull(ends[1], got)
				flowing.Done()
				if extra, _ := io.ReadAll(ends[1]); err != nil || !bytes.Equal(got, data) || len(extra) > 0 {
					wrong.Store(true)
				}
			})
		}
		helpers.Go(func() {
			for state, _ := client.State(); state != Ended; state, _ = client.State() {
				switch {
				case state == Carried:
					<-client.Trouble
				case len(cuts) > 1:
					reconnect(client, server, cuts[0], cuts[1])
					cuts = cuts[2:]
				default:
					reconnect(client, server, 1<<40, 1<<40)
				}
			}
		})
		flowing.Wait()
		client.Close()
		server.Close()
		if helpers.Wait(); wrong.Load() {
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
		s.Brisk(true)
		go io.Copy(io.Discard, s)
		for _, step := range []struct {
			after time.Duration
			want  State
		}{{time.Second, Carried}, {2 * time.Second, Suspect}, {keepalive.Timeout - 2*time.Second, Waiting}, {298 * time.Second, Waiting}, {3 * time.Second, Ended}} {
			time.Sleep(step.after)
			if got, _ := s.State(); got != step.want {
				t.Fatalf("got state %d, want %d", got, step.want)
			}
		}
	})
}

func TestAnIdleStreamStaysUpAndHoldsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := pair()
		go io.Copy(io.Discard, client)
		var got twtest.Buffer
		done := make(chan error)
		go func() { _, err := io.Copy(&got, server); done <- err }()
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
		time.Sleep(time.Minute)
	})
}

func TestAPeerThatNeverAcknowledges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		go io.Copy(io.Discard, far)
		s, written := newStream(ID{}, near), 0
		for block := make([]byte, 1<<20); written < 10*maxHeld; written += len(block) {
			if _, err := s.Write(block); errors.Is(err, keepalive.ErrSilent) {
				break
			}
		}
		if written > maxHeld+1<<20 {
			t.Errorf("it kept %d bytes", written)
		}
		s.Close()
	})
}

// script is a peer that says what it is given, and hears nothing.
type script struct {
	net.Conn
	io.Reader
}

func (s script) Read(p []byte) (int, error) { return s.Reader.Read(p) }
func (script) Write(p []byte) (int, error)  { return len(p), nil }

func FuzzPeer(f *testing.F) {
	hello := magic + "\x01\x00" + string(make([]byte, 24))
	f.Add([]byte(hello + "\x01\x00\x00\x02\x00\x00\x00\x00\x00\x00\x00\x00hi\x02\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x05"))
	f.Add([]byte("SSH-2.0-x\r\n"))
	f.Fuzz(func(t *testing.T, said []byte) {
		base, _ := net.Pipe()
		conn := script{base, bytes.NewReader(said)}
		_, _ = Hello{}.ask(script{base, bytes.NewReader(said)})
		hello, _, err := Greet(conn)
		if err != nil || hello == nil {
			return
		}
		s := twtest.Must(Accept(conn, hello))
		defer s.Close()
		s.Write([]byte("hello"))
		if got, _ := io.ReadAll(s); len(got) > len(said) {
			t.Fatal("it read more than was sent")
		}
	})
}
