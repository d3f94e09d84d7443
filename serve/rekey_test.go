package serve

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// A countingSigner is a host key that counts key exchanges.
type countingSigner struct {
	ssh.Signer
	count *atomic.Int64
}

func (s countingSigner) Sign(random io.Reader, data []byte) (*ssh.Signature, error) {
	s.count.Add(1)
	return s.Signer.Sign(random, data)
}

func TestKeyExchangesUnderLoadNeverHang(t *testing.T) {
	tunnel.RekeyAfter = 256 << 10
	defer func() { tunnel.RekeyAfter = 0 }()
	var exchanges atomic.Int64
	r := newTrio(t, carrier.Auto, func(s *Server) { s.hostKey = countingSigner{Signer: s.hostKey, count: &exchanges} })

	// Connections end in each way: the program hangs up, the target does, or the target resets.
	b, local := r.user("ann", twtest.Serve(t, func(c *net.TCPConn) {
		first := make([]byte, 1)
		c.Read(first)
		c.Write(first)
		switch first[0] {
		case 'A', 'B', 'C', 'D':
			c.SetLinger(0)
		case 'E', 'F', 'G', 'H':
		default:
			io.Copy(c, struct{ io.Reader }{Reader: c})
		}
	}).Port)
	r.connect(b)
	defer twtest.Churn(local)()

	wanted := int64(twtest.Size(200, 1000))
	var copies sync.WaitGroup
	for i := range 16 {
		copies.Go(func() {
			for exchanges.Load() < wanted {
				conn := dialMode(t, local, "e")
				conn.SetDeadline(time.Now().Add(twtest.Timeout))
				io.ReadFull(conn, make([]byte, 1))
				if err := twtest.EchoAll(conn, twtest.Noise(byte(i), 4<<20)); err != nil {
					t.Errorf("after %d key exchanges: %v", exchanges.Load(), err)
					return
				}
			}
		})
	}
	copies.Wait()
}
