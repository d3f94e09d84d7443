package main

import (
	"crypto/tls"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func builtInWorld(t *testing.T) *world {
	w := emptyWorld(t)
	w.server = w.serve("server", "--relay-listen", twtest.Local(w.relayPort))
	return w
}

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
			w, size := setUp(t), twtest.Size(16<<20, 1<<30)
			web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { io.Copy(w, twtest.Noise(7, size)) }))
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
	_, local := w.online("ann", twtest.Serve(t, func(c *net.TCPConn) {
		c.Read(make([]byte, 1))
		c.SetLinger(0)
	}).Port)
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
		near := tls.Server(c, &tls.Config{Certificates: []tls.Certificate{twtest.Must(relaydir.In(w.path("relay")).Certificate())}})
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

	keyBody := func(text string) string { return strings.Split(text, "\n")[3] }
	userKey, hostKey := keyBody(string(b.PrivateKey)), keyBody(twtest.Read(t, w.path("server", sshkey.HostKeyFile)))
	twtest.Lacks(t, w.folderText("relay"), userKey, hostKey)
	twtest.Lacks(t, w.folderText("server"), userKey)

	b.UUID[15]++
	w.canLogIn(b)
	w.relay.Stderr.Await(t, "invalid request user id")
	for _, p := range []*twtest.Process{w.relay, server, client} {
		twtest.Lacks(t, p.Stderr.String(), b.UUID.String()[:30], b.Relays[0].Path, userKey, "twjoin")
	}
}

// folderText returns all that a folder's files hold, and checks that only their owner can read them.
func (w *world) folderText(dir string) (text string) {
	twtest.Check(w.t, filepath.WalkDir(w.path(dir), func(path string, d fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if mode := twtest.Must(d.Info()).Mode(); mode.Perm()&0o077 != 0 {
			w.t.Errorf("%s has mode %v", path, mode)
		}
		if d.Type().IsRegular() {
			text += twtest.Read(w.t, path)
		}
		return nil
	}))
	return text
}

func TestRestarts(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay()
	code := w.code("office")
	w.server = w.serve("server", "--join", code)
	client, local := w.online("ann", twtest.Echo(t).Port)

	w.server.Stop()
	client.Stderr.Await(t, "the server is shutting down")
	client.Stderr.Await(t, "the server is offline")
	w.start("ann", "status").Expect(1, "the client is not ready")
	waiting := twtest.Dial(t, local)
	w.server = w.serve("server", "--join", code)
	twtest.Check(t, twtest.Ping(waiting))

	w.relay.Stop()
	client.Stderr.Await(t, "cannot reach the relay")
	w.start("server", "status").Expect(1, "the server is not ready")
	w.startRelay()
	twtest.Await(t, "the tunnel", func() bool { return twtest.Reaches(local) })
	client.Stop()
}

func TestStartingBeforeTheRelay(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay()
	code := w.code("office")
	w.relay.Stop()
	server := w.start("server", "serve", "--join", code)
	server.Stderr.Await(t, "cannot reach the relay")
	local := w.createUser("ann", twtest.Echo(t).Port)[0]
	impatient := w.start("other", "connect", "ann.tw")
	impatient.Stderr.Await(t, "cannot reach the relay")
	impatient.Stop()
	client := w.start("ann", "connect", "ann.tw")
	client.Stderr.Await(t, "cannot reach the relay")
	twtest.Lacks(t, client.Stdout.String(), "Connected")

	w.startRelay()
	w.awaitReady(client, "ann", ipc.Client)
	twtest.Check(t, twtest.Ping(twtest.Dial(t, local)))
}

func TestShutdownDrains(t *testing.T) {
	w := builtInWorld(t)
	answer := make(chan struct{})
	slow := twtest.Serve(t, func(c *net.TCPConn) {
		select {
		case <-answer:
			io.WriteString(c, "done")
		case <-t.Context().Done():
		}
	})
	local := w.createUser("ann", slow.Port, twtest.Echo(t).Port)
	client := w.connect("ann")
	busy, endless := twtest.Dial(t, local[0]), twtest.Dial(t, local[1])
	twtest.Check(t, twtest.Ping(endless))
	twtest.Await(t, "the request", func() bool { return slow.Open.Load() == 1 })

	w.server.Signal(syscall.SIGINT)
	client.Stderr.Await(t, "the server is shutting down")
	close(answer)
	twtest.Contains(t, string(twtest.Must(io.ReadAll(busy))), "done")
	w.server.Expect(0, `msg="session closed"`, "reason=shutdown", "duration=")
}

func TestLocalPorts(t *testing.T) {
	w := newWorld(t)
	target := twtest.Echo(t).Port
	w.tw("create", "user", "ann", "--port", itoa(target))
	out := w.start("ann", "connect", "ann.tw").Expect(1,
		fmt.Sprintf("tw: error: local port %d is in use", target), "tw: hint: pick another with: tw connect ann.tw --port ")
	twtest.Lacks(t, out, "Connected")

	local := twtest.FreePort()
	client := w.connect("ann", "--port", fmt.Sprintf("%d:%d", local, target))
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
	w.tw("edit", "user", "ann", "--add-port", fmt.Sprintf("%d:%d", other, l.Addr().(*net.TCPAddr).Port))
	client.Stdout.Await(t, twtest.Local(other))
	twtest.Reaches(other)
	client.Stderr.Await(t, "the service listens on ::1 only")
}
