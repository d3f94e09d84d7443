package main

import (
	"bufio"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/door"
)

// A doorWorld has the ssh and http doors open.
type doorWorld struct {
	*world
	gateway int // gateway is the port of the ssh door.
}

func newDoorWorld(t *testing.T) doorWorld {
	w := doorWorld{world: emptyWorld(t), gateway: twtest.FreePort()}
	w.startRelay("--gateway", twtest.Local(w.gateway)+"=office", "--http-door", "office")
	w.server = w.join("server", "office")
	return w
}

const gatewaySSHConfig = `IdentityFile %s
IdentitiesOnly yes
IdentityAgent none
BatchMode yes
UserKnownHostsFile %s
`

// gatewayOptions makes OpenSSH use the key in that file, and trust the server's host key.
func (w doorWorld) gatewayOptions(key string) []string {
	knownHosts := w.path("known_hosts")
	twtest.Write(w.t, knownHosts, fmt.Sprintf("[127.0.0.1]:%d %s\n", w.gateway, sshkey.Text(w.hostKey())))
	config := w.path(key + ".config")
	twtest.Write(w.t, config, fmt.Sprintf(gatewaySSHConfig, w.path(key), knownHosts))
	return []string{"-F", config}
}

func (w doorWorld) entersGateway(user string, key ssh.Signer) bool {
	c, err := dialSSH(w.t, w.gateway, user, key)
	if err != nil {
		return false
	}
	return c.Close() == nil
}

// doorRequest returns a request for the http door of the lease id, signed at a given time.
func doorRequest(id string, key ssh.Signer, at time.Time) string {
	const format = "POST /tunnel/%s/tcp HTTP/1.1\r\n" +
		"Host: relay\r\n" +
		"Connection: Upgrade\r\n" +
		"Upgrade: tcp\r\n" +
		"X-Timestamp: %d\r\n" +
		"X-Nonce: %s\r\n" +
		"X-Signature: %x\r\n\r\n"
	nonce := rand.Text()
	message := fmt.Appendf(nil, "tw-lease-v1\n%s\n%d\n%s\n", id, at.Unix(), nonce)
	signature := twtest.Must(key.Sign(rand.Reader, message))
	return fmt.Sprintf(format, id, at.Unix(), nonce, signature.Blob)
}

// askRelay sends the relay a raw HTTP request. It returns the connection if that is upgraded, and otherwise the whole
// answer without its date.
func (w *world) askRelay(request string) (*tls.Conn, string) {
	conn := tls.Client(twtest.Dial(w.t, w.relayPort), &tls.Config{InsecureSkipVerify: true})
	io.WriteString(conn, request)
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	twtest.Check(w.t, err)
	defer resp.Body.Close()
	if resp.StatusCode == http.StatusSwitchingProtocols {
		return conn, ""
	}
	defer conn.Close()
	resp.Header.Del("Date")
	return nil, fmt.Sprint(resp.Status, resp.Header, string(twtest.Must(io.ReadAll(resp.Body))))
}

func TestGatewayWithStockOpenSSH(t *testing.T) {
	w := newDoorWorld(t)
	sshd := twtest.StartSSHD(t, "")
	echo := twtest.Echo(t).Port
	const size = 8 << 20
	twtest.Write(t, w.path("big"), noiseText(size))

	// jump runs ssh or scp, with the gateway as a jump host to sshd.
	jump := func(l lease.Lease, program string, args ...string) *twtest.Process {
		route := []string{"-J", l.ID + "@" + l.Connect.SSH, "-o", "Port=" + itoa(sshd.Port)}
		args = slices.Concat(w.gatewayOptions(l.Name+".tw.key"), sshd.Options(), route, args)
		return twtest.Start(t, exec.Command(twtest.Need(t, program), args...))
	}
	// logIn runs ssh against the gateway itself. With no input, its stdin stays open.
	logIn := func(l lease.Lease, input string, args ...string) *twtest.Process {
		route := []string{"-p", itoa(w.gateway), "-l", l.ID}
		cmd := exec.Command("ssh", slices.Concat(w.gatewayOptions(l.Name+".tw.key"), route, args)...)
		if input == "" {
			twtest.Must(cmd.StdinPipe())
		} else {
			cmd.Stdin = strings.NewReader(input)
		}
		return twtest.Start(t, cmd)
	}

	// One lease expires in the middle of a slow copy. The other has time for everything else.
	brief, _ := w.createLease("brief", echo, "--port", itoa(sshd.Port), "--door", "ssh", "--for", "8s")
	slow := jump(brief, "scp", "-l", "1000", w.path("big"), "127.0.0.1:"+w.path("part"))
	events := logIn(brief, "", "-W", "tw-control:1", "127.0.0.1")
	long, _ := w.createLease("vendor", echo, "--port", itoa(sshd.Port), "--door", "ssh")
	twtest.Contains(t, twtest.Read(t, w.path("known_hosts")), long.Connect.KnownHosts)

	twtest.Contains(t, jump(long, "ssh", "127.0.0.1", "echo $((6*7))").Expect(0), "42")
	jump(long, "scp", w.path("big"), "127.0.0.1:"+w.path("whole")).Expect(0)
	if twtest.Read(t, w.path("whole")) != twtest.Read(t, w.path("big")) {
		t.Error("the copy differs")
	}
	twtest.Contains(t, logIn(long, "by -W", "-W", twtest.Local(echo), "127.0.0.1").Expect(0), "by -W")
	twtest.Contains(t, logIn(long, "by a session", "-T", "127.0.0.1").Expect(0), "by a session")
	logIn(long, "x", "-W", twtest.Local(w.relayPort), "127.0.0.1").Expect(255, "prohibited")
	logIn(long, "x", "127.0.0.1", "id").Expect(255, "exec request failed")

	status := slow.Wait()
	copied := len(twtest.Read(t, w.path("part")))
	if status == 0 || copied == 0 || copied == size {
		t.Errorf("scp exited %d after %d bytes", status, copied)
	}
	events.Wait()
	twtest.Contains(t, events.Stdout.String(), `"type":"access"`, `"type":"ending"`, `"reason":"expired"`)
	w.awaitForgotten(brief, "expired")
	twtest.Contains(t, w.server.Stderr.String(), "address=127.0.0.1:", "door")
}

func TestDoorsAdmitOnlyTheirLeases(t *testing.T) {
	w := newDoorWorld(t)
	target := twtest.Echo(t).Port
	both, _ := w.createLease("both", target, "--door", "ssh,http")
	other, _ := w.createLease("other", target, "--door", "ssh,http")
	none, _ := w.createLease("none", target)
	ended, _ := w.createLease("ended", target, "--door", "ssh,http")
	w.tw("revoke", "lease", "ended")
	w.createUser("ann", target)
	w.start("server", "create", "lease", "x", "--port", "9", "--door", "ssh", "--invite").Expect(2, "only tw can use an invite")
	_, stranger := w.askRelay("POST /anything HTTP/1.1\r\nHost: relay\r\n\r\n")
	twtest.Contains(t, stranger, "404")
	for _, c := range []struct {
		id, key string
		admit   bool
	}{
		{both.ID, "both", true},
		{other.ID, "other", true},
		{both.ID, "other", false},
		{none.ID, "none", false},
		{ended.ID, "ended", false},
		{both.ID, "ann", false},
		{"ann", "ann", false},
		{"both", "both", false},
		{strings.Repeat("0", 64), "ann", false},
	} {
		key := signer(w.bundle(c.key))
		if w.entersGateway(c.id, key) != c.admit {
			t.Errorf("ssh: %v", c)
		}
		conn, answer := w.askRelay(doorRequest(c.id, key, time.Now()))
		if c.admit {
			if conn == nil || twtest.Ping(conn) != nil {
				t.Errorf("http: %v is not admitted: %s", c, answer)
			}
		} else if answer != stranger {
			t.Errorf("http: %v is answered unlike a stranger: %s", c, answer)
		}
	}
}

func TestHTTPDoor(t *testing.T) {
	w := newDoorWorld(t)
	l, _ := w.createLease("vendor", twtest.Echo(t).Port, "--door", "http")
	key := signer(w.bundle("vendor"))
	refused := func(what, request string) {
		t.Helper()
		if _, answer := w.askRelay(request); !strings.Contains(answer, "404") {
			t.Errorf("%s got in", what)
		}
	}
	request := doorRequest(l.ID, key, time.Now())
	conn, _ := w.askRelay(request)
	twtest.Check(t, twtest.Ping(conn))
	refused("a replay", request)
	refused("another nonce", strings.Replace(request, "X-Nonce: ", "X-Nonce: 1", 1))
	refused("an old time", doorRequest(l.ID, key, time.Now().Add(-2*time.Minute)))
	refused("a time to come", doorRequest(l.ID, key, time.Now().Add(2*time.Minute)))
	w.server.Kill()
	w.serve("server")
	refused("a replay after a restart", request)

	for range door.MaxConnections {
		twtest.Await(t, "a free slot", func() bool {
			conn, _ = w.askRelay(doorRequest(l.ID, key, time.Now()))
			return conn != nil
		})
	}
	refused("one past the limit", doorRequest(l.ID, key, time.Now()))
	twtest.Check(t, twtest.Ping(conn))
	w.tw("revoke", "lease", "vendor")
	if _, err := io.ReadAll(conn); err == nil || os.IsTimeout(err) {
		t.Errorf("a cut looked like %v", err)
	}

	next := strings.Repeat("1", 64)
	w.createLease("next", discardPort, "--door", "http", "--id", next)
	w.relay.Stop()
	w.startRelay()
	w.awaitStatus("server", ipc.Server)
	refused("a request at a shut door", doorRequest(next, signer(w.bundle("next")), time.Now()))
}

func TestHTTPDoorExample(t *testing.T) {
	w := emptyWorld(t)
	ca := twtest.NewAuthority(t, "door")
	cert, key := twtest.SaveCertificate(t, ca.Issue(time.Now().Add(-time.Hour), "127.0.0.1"))
	w.env = []string{"SSL_CERT_FILE=" + ca.File}
	w.startRelay("--http-door", "office", "--tls-cert", cert, "--tls-key", key)
	w.join("server", "office")
	l, _ := w.createLease("vendor", twtest.Echo(t).Port, "--door", "http")
	twtest.Write(t, w.path("door.go"), twtest.Block(t, "leases.md", "go"))
	twtest.Check(t, exec.Command("go", "build", "-o", w.path("door"), w.path("door.go")).Run())
	cmd := exec.Command(w.path("door"), twtest.Local(w.relayPort), l.ID, w.path("vendor.tw.key"))
	sent := strings.Repeat("there and back ", 100_000)
	cmd.Env = w.env
	cmd.Stdin = strings.NewReader(sent)
	if twtest.Start(t, cmd).Expect(0) != sent {
		t.Error("the echo differs")
	}
}
