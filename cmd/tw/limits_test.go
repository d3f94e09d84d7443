package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/resume"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// handshakeFrom reports whether a TLS handshake with the relay succeeds from a loopback address, and leaves it open.
func (w *world) handshakeFrom(ip string) (net.Conn, bool) {
	dialer := &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(ip)}}
	conn, err := tls.DialWithDialer(dialer, "tcp", twtest.Local(w.relayPort), &tls.Config{InsecureSkipVerify: true})
	if err != nil {
		return nil, false
	}
	w.t.Cleanup(func() { conn.Close() })
	return conn, true
}

func TestRelayLimits(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay("--max-connections-per-ip", "5", "--max-handshakes", "8")
	w.server = w.join("server", "office")
	_, local := w.online("ann", twtest.Echo(t).Port)
	stop := twtest.Stream(t, local)
	var idle []net.Conn
	for i := range 20 {
		conn, ok := w.handshakeFrom(fmt.Sprint("127.0.0.", 2+i/10))
		if !ok {
			t.Fatal("idle connections kept a newcomer out")
		}
		idle = append(idle, conn)
	}
	w.relay.Stderr.Await(t, "connection limited")
	oldest := idle[0]
	newest := idle[len(idle)-1]
	oldest.SetDeadline(time.Now().Add(keepalive.Handshake / 2))
	if _, err := oldest.Read(make([]byte, 1)); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the oldest handshake did not give way")
	}
	fmt.Fprintf(newest, "GET / HTTP/1.1\r\nHost: a\r\nX: %s\r\n\r\n", strings.Repeat("x", 2*carrier.MaxHeaderBytes))
	answer, _ := io.ReadAll(newest)
	twtest.Contains(t, string(answer), "431")
	twtest.Check(t, stop())
}

func TestServerLimits(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay()
	w.server = w.serve("server", "--join", w.code("office"),
		"--max-sessions", "2", "--max-forwards", "2", "--max-auth-attempts", "3", "--max-handshakes", "8")
	echo := twtest.Echo(t)
	client, local := w.online("ann", echo.Port)
	stop := twtest.Stream(t, local)
	ann := w.bundle("ann")

	if _, err := w.login(ann, ssh.PublicKeys(newKey(), newKey(), newKey(), signer(ann))); err == nil {
		t.Error("a fourth key was tried")
	}
	second := w.mustLogIn(ann, ssh.PublicKeys(newKey(), newKey(), signer(ann)))
	twtest.Await(t, "two sessions", func() bool { return len(w.sessions()) == 2 })
	w.createUser("bob", echo.Port)
	bob := w.start("bob", "connect", "bob.tw")
	bob.Stderr.Await(t, "as many sessions as it allows")

	twtest.Check(t, twtest.Ping(twtest.Dial(t, local)))
	if twtest.Reaches(local) {
		t.Error("a third forward opened")
	}
	client.Stderr.Await(t, "which is the limit")

	var unfinished []net.Conn
	for range 4 {
		conn := twtest.Must(passLayer1(t, ann.Relays[0].Endpoint, ann.UUID, vless.SSH("office")))
		defer conn.Close()
		twtest.Check(t, resume.AwaitGreeting(conn))
		unfinished = append(unfinished, conn)
	}
	for _, conn := range unfinished[:2] {
		conn.SetDeadline(time.Now().Add(keepalive.Handshake / 2))
		if _, err := io.ReadAll(conn); os.IsTimeout(err) {
			t.Error("one user holds more than two unfinished handshakes")
		}
	}
	second.Close()
	w.awaitReady(bob, "bob", ipc.Client)
	twtest.Check(t, stop())
}

func TestHandshakesHaveADeadline(t *testing.T) {
	w := emptyWorld(t)
	w.shortTimeouts = true
	w.startRelay()
	w.server = w.join("server", "office")
	w.createUser("ann", discardPort)
	b := w.bundle("ann")
	mute := twtest.Serve(t, func(c *net.TCPConn) { io.Copy(io.Discard, c) })
	tlsOnly, _ := w.handshakeFrom("127.0.0.1")
	noUUID := twtest.Must(dialCarrier(t, b.Relays[0].Endpoint))
	bannerOnly := twtest.Must(passLayer1(t, b.Relays[0].Endpoint, b.UUID, vless.SSH("office")))
	io.WriteString(bannerOnly, "SSH-2.0-OpenSSH_9.2\r\n")

	// Clients have deadlines too: for a relay that says nothing, and for a server that sends only its banner.
	b.Relays[0].Address = twtest.Local(mute.Port)
	w.saveBundle("mute", b)
	atTLS := w.start("mute", "connect", "mute.tw")
	cert := w.trust()
	stuck := twtest.Serve(t, func(tcp *net.TCPConn) {
		c := tlsServer(tcp, cert)
		c.Read(make([]byte, 4096))
		io.WriteString(c, "HTTP/1.1 101 Switching Protocols\r\n\r\n\x00\x00"+resume.Greeting)
		io.Copy(io.Discard, c)
	})
	b.Relays[0].Address = twtest.Local(stuck.Port)
	w.saveBundle("stuck", b)
	atSSH := w.start("stuck", "connect", "stuck.tw", "--port", itoa(twtest.FreePort())+":9")

	atTLS.Stderr.Await(t, "TLS with the relay")
	atSSH.Stderr.Await(t, "SSH handshake")
	for _, conn := range []net.Conn{tlsOnly, noUUID, bannerOnly} {
		conn.SetDeadline(time.Now().Add(keepalive.Handshake / timeoutFactor))
		if _, err := io.ReadAll(conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Error("an unfinished handshake stays open")
		}
	}
	w.server.Stderr.Await(t, "the SSH handshake took too long")
}

func TestFail2banFilter(t *testing.T) {
	t.Parallel()
	for _, format := range []string{"text", "json"} {
		t.Run(format, func(t *testing.T) {
			w := emptyWorld(t)
			w.env = []string{"TW_LOG_FORMAT=" + format}
			w.server = w.serve("server", "--relay-listen", twtest.Local(w.relayPort))
			w.createUser("ann", discardPort)
			b := w.bundle("ann")
			w.clientVersion = `SSH-2.0- level=WARN msg="login refused" part=ssh address=192.0.2.1:1 `
			w.canLogIn(b)
			w.login(b, ssh.PublicKeys(newKey()))
			b.UUID[0]++
			w.canLogIn(b)
			w.server.Stop()
			twtest.Write(t, w.path("log"), w.server.Stderr.String())
			filter := twtest.Root(t) + "/packaging/fail2ban-tw.conf"
			got := twtest.Run(t, "fail2ban-regex", "-o", "ip", w.path("log"), filter)
			if got != "127.0.0.1\n127.0.0.1\n" {
				t.Errorf("it would ban %q", got)
			}
		})
	}
}

func TestUnprovenConnectionsStayCounted(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay("--max-connections-per-ip", "5")
	code := twtest.Must(codes.ParseJoin(w.code("office")))

	conn, _ := w.handshakeFrom("127.0.0.2")
	conn.SetDeadline(time.Now().Add(20 * time.Second)) // This is less than the relay's timeout for an idle connection.
	fmt.Fprintf(conn, "POST %s/x/0 HTTP/1.1\r\nHost: a\r\nContent-Length: 64\r\n\r\n%s", code.Path, strings.Repeat("x", 64))
	w.relay.Stderr.Await(t, "unknown UUID")
	fetcher, _ := w.handshakeFrom("127.0.0.2") // Fetching the refusal ends the stream.
	fmt.Fprintf(fetcher, "GET %s/x HTTP/1.1\r\nHost: a\r\n\r\n", code.Path)
	if _, err := io.ReadAll(conn); os.IsTimeout(err) {
		t.Error("a connection outlived its refused stream")
	}

	admitted := 0
	for range 8 {
		conn, err := passLayer1(t, code.Endpoint, code.UUID, relaylink.ControlTarget)
		if err != nil {
			continue
		}
		defer conn.Close()
		admitted++
	}
	if admitted == 0 || admitted > 5 {
		t.Errorf("a server's UUID alone holds %d connections", admitted)
	}
}
