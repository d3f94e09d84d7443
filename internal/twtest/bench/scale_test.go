package bench

import (
	"context"
	"path/filepath"
	"slices"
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

const (
	sessionsTimeout      = 3 * time.Minute
	sessionsPollInterval = 50 * time.Millisecond
	maxConcurrentLogins  = 16
	kibPerMiB            = 1024
)

func (s *site) sessions() int {
	return s.status("server", ipc.Server).Sessions
}

// awaitSessions waits until the server has exactly n sessions.
func (s *site) awaitSessions(n int) {
	deadline := time.Now().Add(sessionsTimeout)
	for s.sessions() != n {
		if time.Now().After(deadline) {
			s.b.Fatalf("%d sessions, not %d", s.sessions(), n)
		}
		time.Sleep(sessionsPollInterval)
	}
}

func (s *site) readBundle(user string) *bundle.Bundle {
	text := twtest.Read(s.b, s.bundleFile(user))
	return twtest.Must(bundle.Parse([]byte(text)))
}

// connectClients runs n real clients in this process, with no local port. It returns how long their logins took, and
// a function that stops them before the benchmark ends.
func (s *site) connectClients(n int) (elapsed time.Duration, stop func()) {
	s.run("server", "create", "user", "ann", "--port", "9", "--max-sessions", strconv.Itoa(n))
	s.run("server", "edit", "user", "ann", "--remove-port", "9")
	ann := s.readBundle("ann")
	ann.Ports = nil
	text := twtest.Must(ann.Marshal())

	start := time.Now()
	ctx, cancel := context.WithCancel(context.Background())
	var clients sync.WaitGroup
	loginSlots := make(chan struct{}, maxConcurrentLogins)
	releaseSlot := func(client.Connection) { <-loginSlots }
	for range n {
		loginSlots <- struct{}{}
		c := twtest.Must(client.New(client.Config{Bundle: text, Connected: releaseSlot}))
		clients.Go(func() { c.Run(ctx) })
	}
	s.awaitSessions(n)

	stop = func() {
		cancel()
		clients.Wait()
	}
	s.b.Cleanup(stop)
	return time.Since(start), stop
}

// BenchmarkLogins measures how the time to log in grows with the number of sessions.
func BenchmarkLogins(b *testing.B) {
	for _, n := range []int{990, 9900} {
		b.Run(strconv.Itoa(n), func(b *testing.B) {
			elapsed, _ := newSite(b).connectClients(n)
			b.ReportMetric(elapsed.Seconds(), "s-to-log-in")
		})
	}
}

func BenchmarkIdleSessions(b *testing.B) {
	// The largest number is just within a usual limit of 20,000 descriptors.
	for _, n := range []int{1000, 5000, 9900} {
		b.Run(strconv.Itoa(n), func(b *testing.B) { measureIdleSessions(b, n) })
	}
}

// measureIdleSessions reports the memory that n sessions take, and how much of it is kept after they have ended.
func measureIdleSessions(b *testing.B, n int) {
	const (
		settleTime  = 10 * time.Second
		releaseTime = 25 * time.Second
	)
	s := newSite(b)
	relayBefore := residentKiB(b, s.relay)
	serverBefore := residentKiB(b, s.server)
	relayGrowth := func() float64 { return residentKiB(b, s.relay) - relayBefore }
	serverGrowth := func() float64 { return residentKiB(b, s.server) - serverBefore }

	_, stop := s.connectClients(n)
	time.Sleep(settleTime)
	b.ReportMetric(relayGrowth()/float64(n), "relay-KiB/session")
	b.ReportMetric(serverGrowth()/float64(n), "server-KiB/session")

	stop()
	s.awaitSessions(0)
	time.Sleep(releaseTime)
	b.ReportMetric(relayGrowth()/kibPerMiB, "relay-MiB-kept")
	b.ReportMetric(serverGrowth()/kibPerMiB, "server-MiB-kept")
}

func BenchmarkRelayRestart(b *testing.B) {
	const clientCount = 1000
	s := newSite(b)
	s.connectClients(clientCount)
	s.relay.Kill()
	s.awaitSessions(0)

	start := time.Now()
	s.startRelay()
	s.awaitSessions(clientCount)
	b.ReportMetric(time.Since(start).Seconds(), "s-until-all-back")
}

func BenchmarkShutdown(b *testing.B) {
	const clientCount = 5000
	s := newSite(b)
	s.connectClients(clientCount)

	start := time.Now()
	s.server.Stop()
	b.ReportMetric(time.Since(start).Seconds(), "s-to-stop")
}

func BenchmarkManyUsers(b *testing.B) {
	for _, n := range []int{10, 1000, 10_000} {
		b.Run(strconv.Itoa(n), func(b *testing.B) { measureManyUsers(b, n) })
	}
}

// measureManyUsers reports how long it takes to log in, and to create and revoke a user, on a server with n users.
func measureManyUsers(b *testing.B, n int) {
	const (
		rosterSyncTime = 3 * time.Second
		commandRuns    = 9
	)
	s := newSite(b)
	crowd.Fill(b, filepath.Join(s.root, "server"), n)
	s.run("server", "create", "user", "ann", "--port", "9")
	ann := s.readBundle("ann")
	key := twtest.Must(sshkey.Parse(ann.PrivateKey))
	time.Sleep(rosterSyncTime)

	logIn := func() {
		ctx := b.Context()
		conn := twtest.Must(vless.Dial(ctx, new(carrier.Dialer), ann.Relays[0].Endpoint, ann.UUID, vless.SSH(serverName)))
		session := twtest.Must(twtunnel.LogIn(ctx, conn, "ann", ssh.FingerprintSHA256(ann.HostKey), key))
		session.Close()
	}
	b.ReportMetric(medianMillis(measureTime, logIn), "login-ms")

	create := func() { s.run("server", "create", "user", "bob", "--port", "9") }
	revoke := func() { s.run("server", "revoke", "user", "bob", "--yes") }
	var createMillis, revokeMillis []float64
	for range commandRuns {
		createMillis = append(createMillis, elapsedMillis(create))
		revokeMillis = append(revokeMillis, elapsedMillis(revoke))
	}
	b.ReportMetric(median(createMillis), "create-ms")
	b.ReportMetric(median(revokeMillis), "revoke-ms")
	b.ReportMetric(residentKiB(b, s.server)/kibPerMiB, "server-MiB")
}

func BenchmarkRevocation(b *testing.B) {
	for _, n := range []int{10, 10_000} {
		b.Run(strconv.Itoa(n), func(b *testing.B) { measureRevocation(b, n) })
	}
}

// measureRevocation reports the time from starting tw revoke user to the user's connection closing, with n users.
func measureRevocation(b *testing.B, n int) {
	const (
		settleTime = 2 * time.Second
		runs       = 15
	)
	s := newSite(b)
	crowd.Fill(b, filepath.Join(s.root, "server"), n)
	echo := twtest.Echo(b).Port
	var millis []float64
	for range runs {
		local := twtest.FreePort()
		s.run("server", "create", "user", "ann", "--port", strconv.Itoa(local)+":"+strconv.Itoa(echo))
		ann := twtest.Start(b, s.command("ann", "connect", s.bundleFile("ann")))
		twtest.Await(b, "the local port", func() bool { return twtest.Reaches(local) })
		conn := twtest.Dial(b, local)
		twtest.Check(b, twtest.Ping(conn))
		time.Sleep(settleTime)

		var revoke *twtest.Process
		millis = append(millis, elapsedMillis(func() {
			revoke = twtest.Start(b, s.command("server", "revoke", "user", "ann", "--yes"))
			conn.SetDeadline(time.Time{})
			conn.Read(make([]byte, 1))
		}))
		revoke.Expect(0)
		ann.Expect(1, "revoked")
	}
	b.ReportMetric(median(millis), "ms-to-close")
	b.ReportMetric(slices.Max(millis), "worst-ms-to-close")
}
