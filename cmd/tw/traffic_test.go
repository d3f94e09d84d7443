package main

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestRealTraffic(t *testing.T) {
	t.Parallel()
	for name, setUp := range map[string]func(*testing.T) *world{
		"three processes": newWorld,
		"built-in relay":  builtInWorld,
	} {
		t.Run(name+"/PostgreSQL", func(t *testing.T) {
			w := setUp(t)
			_, local := w.online("analyst", twtest.Postgres(t))
			twtest.Contains(t, twtest.Run(t, "psql", twtest.PostgresArgs(local, "-XAtc", "select 6*7")...), "42")
			twtest.Run(t, "pgbench", twtest.PostgresArgs(local, "-i")...)
			each := twtest.Size(20, 2000)
			twtest.Contains(t, twtest.Run(t, "pgbench", twtest.PostgresArgs(local, "-c", "8", "-t", itoa(each))...),
				fmt.Sprintf("processed: %d/%[1]d", 8*each))
		})
		t.Run(name+"/download", func(t *testing.T) {
			w := setUp(t)
			size := twtest.Size(16<<20, 1<<30)
			web := httptest.NewServer(http.HandlerFunc(func(rw http.ResponseWriter, _ *http.Request) {
				io.Copy(rw, twtest.Noise(7, size))
			}))
			defer web.Close()
			_, local := w.online("reader", web.Listener.Addr().(*net.TCPAddr).Port)
			resp, err := http.Get("http://" + twtest.Local(local))
			twtest.Check(t, err)
			defer resp.Body.Close()
			if twtest.Must(twtest.Hash(resp.Body)) != twtest.Must(twtest.Hash(twtest.Noise(7, size))) {
				t.Error("the download differs")
			}
		})
	}
}

func TestHalfClose(t *testing.T) {
	w := newWorld(t)
	counts := twtest.Serve(t, func(c *net.TCPConn) {
		n, _ := io.Copy(io.Discard, c)
		io.Copy(c, twtest.Noise(2, int(n)*3))
	})
	heard := make(chan [32]byte, 1)
	speaksFirst := twtest.Serve(t, func(c *net.TCPConn) {
		io.WriteString(c, "go on")
		c.CloseWrite()
		sum, _ := twtest.Hash(c)
		heard <- sum
	})
	local := w.createUser("ann", counts.Port, speaksFirst.Port)
	w.connect("ann")

	conn := twtest.Dial(t, local[0])
	twtest.Must(io.Copy(conn, twtest.Noise(1, 1<<20)))
	twtest.Check(t, conn.CloseWrite())
	if twtest.Must(twtest.Hash(conn)) != twtest.Must(twtest.Hash(twtest.Noise(2, 3<<20))) {
		t.Error("the reply after the user's half-close is not whole")
	}

	conn = twtest.Dial(t, local[1])
	twtest.Contains(t, string(twtest.Must(io.ReadAll(conn))), "go on")
	twtest.Must(io.Copy(conn, twtest.Noise(3, 3<<20)))
	conn.Close()
	if <-heard != twtest.Must(twtest.Hash(twtest.Noise(3, 3<<20))) {
		t.Error("the upload after the target's half-close is not whole")
	}
}

func TestResetIsNotAnEnd(t *testing.T) {
	w := newWorld(t)
	resetting := twtest.Serve(t, func(c *net.TCPConn) {
		c.Read(make([]byte, 1))
		c.SetLinger(0)
	})
	_, local := w.online("ann", resetting.Port)
	conn := twtest.Dial(t, local)
	conn.Write([]byte{1})
	if _, err := io.ReadAll(conn); err == nil {
		t.Error("the target's reset arrived as an orderly end")
	}
}

// The tap holds the relay's own TLS key, so it sees each byte as the relay does, on both legs.
func TestRelayIsBlind(t *testing.T) {
	w := emptyWorld(t)
	var seen twtest.Buffer
	tap := twtest.Serve(t, func(c *net.TCPConn) {
		near := tlsServer(c, twtest.Must(relaydir.In(w.path("relay")).Certificate()))
		far, err := tls.Dial("tcp", twtest.Local(w.relayPort), &tls.Config{InsecureSkipVerify: true})
		if err != nil {
			return
		}
		defer far.Close()
		go func() {
			io.Copy(far, io.TeeReader(near, &seen))
			far.Close()
		}()
		io.Copy(near, io.TeeReader(far, &seen))
	})
	w.startRelay("--address", twtest.Local(tap.Port), "--log-level", "debug")
	server := w.join("server", "office")
	client, local := w.online("analyst", twtest.Echo(t).Port)
	const secret = "the quarterly figures "
	twtest.Check(t, twtest.EchoAll(twtest.Dial(t, local), strings.NewReader(strings.Repeat(secret, 5000))))

	b := w.bundle("analyst")
	twtest.Contains(t, seen.String(), "SSH-2.0-tw", string(b.UUID[:]))
	if len(seen.String()) < 4*5000*len(secret) {
		t.Fatal("the traffic did not pass the tap")
	}
	twtest.Lacks(t, seen.String(), "quarterly", "analyst", b.UUID.String())

	userKey := keyBody(string(b.PrivateKey))
	hostKey := keyBody(twtest.Read(t, w.path("server", sshkey.HostKeyFile)))
	twtest.Lacks(t, w.folderText("relay"), userKey, hostKey)
	twtest.Lacks(t, w.folderText("server"), userKey)

	b.UUID[15]++
	w.canLogIn(b)
	w.relay.Stderr.Await(t, "invalid request user id")
	for _, p := range []*twtest.Process{w.relay, server, client} {
		twtest.Lacks(t, p.Stderr.String(), b.UUID.String()[:30], b.Relays[0].Path, userKey, "twjoin")
	}
}

func TestLocalPorts(t *testing.T) {
	w := newWorld(t)
	target := twtest.Echo(t).Port
	w.tw("create", "user", "ann", "--port", itoa(target))
	out := w.start("ann", "connect", "ann.tw").Expect(1,
		fmt.Sprintf("tw: error: local port %d is in use", target), "tw: hint: pick another with: tw connect ann.tw --port ")
	twtest.Lacks(t, out, "Connected")

	local := twtest.FreePort()
	client := w.connect("ann", "--port", portPair(local, target))
	client.Stdout.Await(t, twtest.Local(local)+"  "+twtest.Local(target))
	twtest.Check(t, twtest.Ping(twtest.Dial(t, local)))

	l, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		t.Skip("this host has no IPv6")
	}
	defer l.Close()
	conn := twtest.Must(net.Dial("tcp", "[::1]:"+itoa(local)))
	defer conn.Close()
	twtest.Check(t, twtest.Ping(conn))

	other := twtest.FreePort()
	w.tw("edit", "user", "ann", "--add-port", portPair(other, l.Addr().(*net.TCPAddr).Port))
	client.Stdout.Await(t, twtest.Local(other))
	twtest.Reaches(other)
	client.Stderr.Await(t, "the service listens on ::1 only")
}
