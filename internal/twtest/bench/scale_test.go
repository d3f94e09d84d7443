package bench

import (
	"context"
	"fmt"
	"path/filepath"
	"regexp"
	"strconv"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/client"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/crowd"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	twtunnel "github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

func residentKiB(p *twtest.Process, b *testing.B) float64 {
	status := twtest.Read(b, fmt.Sprintf("/proc/%d/status", p.Cmd.Process.Pid))
	return twtest.Must(strconv.ParseFloat(regexp.MustCompile(`VmRSS:\s*(\d+)`).FindStringSubmatch(status)[1], 64))
}

func (s *site) awaitSessions(n int) {
	for deadline := time.Now().Add(3 * time.Minute); s.status("server", ipc.Server).Sessions != n; time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.b.Fatalf("%d sessions, not %d", s.status("server", ipc.Server).Sessions, n)
		}
	}
}

// connect runs n real clients in this process, with no local port, and returns how long their logins took.
func (s *site) connect(n int) (took time.Duration, stop func()) {
	s.run("server", "create", "user", "ann", "--port", "9")
	s.run("server", "edit", "user", "ann", "--remove-port", "9")
	b := twtest.Must(bundle.Parse([]byte(twtest.Read(s.b, filepath.Join(s.root, "ann.tw")))))
	b.Ports = nil
	text, start := twtest.Must(b.Marshal()), time.Now()
	ctx, cancel := context.WithCancel(context.Background())
	var clients sync.WaitGroup
	slots := make(chan struct{}, 16)
	for range n {
		slots <- struct{}{}
		c := twtest.Must(client.New(client.Config{Bundle: text, Connected: func(client.Connection) { <-slots }}))
		clients.Go(func() { c.Run(ctx) })
	}
	s.awaitSessions(n)
	stop = func() { cancel(); clients.Wait() }
	s.b.Cleanup(stop)
	return time.Since(start), stop
}

func BenchmarkIdleSessions(b *testing.B) {
	for _, n := range []int{1000, 5000, 9900} { // the last is just within a usual limit of 20,000 descriptors
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			s := newSite(b, loopback)
			relay, server := residentKiB(s.relay, b), residentKiB(s.server, b)
			took, stop := s.connect(n)
			time.Sleep(10 * time.Second)
			b.ReportMetric(took.Seconds(), "s-to-log-in")
			b.ReportMetric((residentKiB(s.relay, b)-relay)/float64(n), "relay-KiB/session")
			b.ReportMetric((residentKiB(s.server, b)-server)/float64(n), "server-KiB/session")
			stop()
			s.awaitSessions(0)
			time.Sleep(25 * time.Second)
			b.ReportMetric((residentKiB(s.relay, b)-relay)/1024, "relay-MiB-kept")
			b.ReportMetric((residentKiB(s.server, b)-server)/1024, "server-MiB-kept")
		})
	}
}

func BenchmarkRelayRestart(b *testing.B) {
	s := newSite(b, loopback)
	s.connect(1000)
	s.relay.Kill()
	s.awaitSessions(0)
	start := time.Now()
	s.startRelay()
	s.awaitSessions(1000)
	b.ReportMetric(time.Since(start).Seconds(), "s-until-all-back")
}

func BenchmarkShutdown(b *testing.B) {
	s := newSite(b, loopback)
	s.connect(5000)
	start := time.Now()
	s.server.Stop()
	b.ReportMetric(time.Since(start).Seconds(), "s-to-stop")
}

func BenchmarkManyUsers(b *testing.B) {
	for _, n := range []int{10, 1000, 10_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			s := newSite(b, loopback)
			crowd.Fill(b, filepath.Join(s.root, "server"), n)
			s.run("server", "create", "user", "ann", "--port", "9")
			ann := twtest.Must(bundle.Parse([]byte(twtest.Read(b, filepath.Join(s.root, "ann.tw")))))
			key := twtest.Must(sshkey.Parse(ann.PrivateKey))
			time.Sleep(3 * time.Second) // for the relay to have them all
			b.ReportMetric(typicalMillis(span, func() {
				conn := twtest.Must(vless.Dial(b.Context(), new(carrier.Dialer), ann.Relays[0].Endpoint, ann.UUID, vless.SSH("office")))
				twtest.Must(twtunnel.LogIn(b.Context(), conn, "ann", ssh.FingerprintSHA256(ann.HostKey), key)).Close()
			}), "login-ms")
			var creates, revokes []float64
			for range 9 {
				creates = append(creates, typicalMillis(1, func() { s.run("server", "create", "user", "bob", "--port", "9") }))
				revokes = append(revokes, typicalMillis(1, func() { s.run("server", "revoke", "user", "bob", "--yes") }))
			}
			b.ReportMetric(median(creates), "create-ms")
			b.ReportMetric(median(revokes), "revoke-ms")
			b.ReportMetric(residentKiB(s.server, b)/1024, "server-MiB")
		})
	}
}
