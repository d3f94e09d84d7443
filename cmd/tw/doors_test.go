package main

import (
	"bufio"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/door"
)

// A doorWorld has the ssh and http doors open.
type doorWorld struct {
	*world
	gateway int
}

func newDoorWorld(t *testing.T) doorWorld {
	w := doorWorld{emptyWorld(t), twtest.FreePort()}
	w.startRelay("--gateway", twtest.Local(w.gateway)+"=office", "--http-door", "office")
	w.server = w.join("server", "office")
	return w
}

// gatewayOptions makes stock ssh use the key in that file, and trust the server's host key.
func (w doorWorld) gatewayOptions(key string) []string {
	host := twtest.Must(sshkey.Load(w.path("server", sshkey.HostKeyFile)))
	twtest.Write(w.t, w.path("known_hosts"), fmt.Sprintf("[127.0.0.1]:%d %s\n", w.gateway, sshkey.Text(host.PublicKey())))
	twtest.Write(w.t, w.path(key+".config"), fmt.Sprintf("IdentityFile %s\nIdentitiesOnly yes\nIdentityAgent none\nBatchMode yes\nUserKnownHostsFile %s\n",
		w.path(key), w.path("known_hosts")))
	return []string{"-F", w.path(key + ".config")}
}

func (w doorWorld) entersGateway(user string, key ssh.Signer) bool {
	c, err := ssh.Dial("tcp", twtest.Local(w.gateway), &ssh.ClientConfig{User: user, Auth: []ssh.AuthMethod{ssh.PublicKeys(key)}, HostKeyCallback: ssh.InsecureIgnoreHostKey()})
	return err == nil && c.Close() == nil
}

func signed(id string, key ssh.Signer, at time.Time) string {
	nonce := rand.Text()
	signature := twtest.Must(key.Sign(rand.Reader, fmt.Appendf(nil, "tw-lease-v1\n%s\n%d\n%s\n", id, at.Unix(), nonce)))
	return fmt.Sprintf("POST /tunnel/%s/tcp HTTP/1.1\r\nHost: relay\r\nConnection: Upgrade\r\nUpgrade: tcp\r\nX-Timestamp: %d\r\nX-Nonce: %s\r\nX-Signature: %x\r\n\r\n",
		id, at.Unix(), nonce, signature.Blob)
}

// knock returns the stream, or else the whole answer without its date.
func (w *world) knock(request string) (*tls.Conn, string) {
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
	w, sshd, echo := newDoorWorld(t), twtest.StartSSHD(t, ""), twtest.Echo(t).Port
	l, _ := w.createLease("vendor", echo, "--port", itoa(sshd.Port), "--door", "ssh", "--for", "20s")
	options := w.gatewayOptions("vendor.tw.key")
	twtest.Contains(t, twtest.Read(t, w.path("known_hosts")), l.Connect.KnownHosts)
	jump := slices.Concat(options, sshd.Options(), []string{"-J", l.ID + "@" + l.Connect.SSH, "-o", "Port=" + itoa(sshd.Port)})
	twtest.Write(t, w.path("big"), string(twtest.Must(io.ReadAll(twtest.Noise(1, 8<<20)))))
	slow := twtest.Start(t, exec.Command("scp", append(slices.Clip(jump), "-l", "1000", w.path("big"), "127.0.0.1:"+w.path("part"))...))

	twtest.Contains(t, twtest.Run(t, "ssh", append(slices.Clip(jump), "127.0.0.1", "echo $((6*7))")...), "42")
	twtest.Run(t, "scp", append(slices.Clip(jump), w.path("big"), "127.0.0.1:"+w.path("whole"))...)
	if twtest.Read(t, w.path("whole")) != twtest.Read(t, w.path("big")) {
		t.Error("the copy differs")
	}
	stock := func(input string, args ...string) *twtest.Process {
		cmd := exec.Command("ssh", slices.Concat(options, []string{"-p", itoa(w.gateway), "-l", l.ID}, args)...)
		if cmd.Stdin = strings.NewReader(input); input == "" {
			cmd.Stdin = nil
			cmd.StdinPipe()
		}
		return twtest.Start(t, cmd)
	}
	events := stock("", "-W", "tw-control:1", "127.0.0.1")
	twtest.Contains(t, stock("by -W", "-W", twtest.Local(echo), "127.0.0.1").Expect(0), "by -W")
	twtest.Contains(t, stock("by a session", "-T", "127.0.0.1").Expect(0), "by a session")
	stock("x", "-W", twtest.Local(w.relayPort), "127.0.0.1").Expect(255, "prohibited")
	stock("x", "127.0.0.1", "id").Expect(255, "exec request failed")

	time.Sleep(time.Until(l.Expires))
	if status, part := slow.Wait(), len(twtest.Read(t, w.path("part"))); status == 0 || part == 0 || part == 8<<20 {
		t.Errorf("scp exited %d after %d bytes", status, part)
	}
	events.Wait()
	twtest.Contains(t, events.Stdout.String(), `"type":"access"`, `"type":"ending"`, `"reason":"expired"`)
	w.awaitForgotten(l, "expired")
	twtest.Contains(t, w.server.Stderr.String(), "address=127.0.0.1:", "door")
}

func TestDoorsAdmitOnlyTheirLeases(t *testing.T) {
	w, target := newDoorWorld(t), twtest.Echo(t).Port
	both, _ := w.createLease("both", target, "--door", "ssh,http")
	other, _ := w.createLease("other", target, "--door", "ssh,http")
	none, _ := w.createLease("none", target)
	ended, _ := w.createLease("ended", target, "--door", "ssh,http")
	w.tw("revoke", "lease", "ended")
	w.createUser("ann", target)
	w.start("server", "create", "lease", "x", "--port", "9", "--door", "ssh", "--invite").Expect(2, "only tw can use an invite")
	_, stranger := w.knock("POST /anything HTTP/1.1\r\nHost: relay\r\n\r\n")
	twtest.Contains(t, stranger, "404")
	for _, c := range []struct {
		id, key string
		admit   bool
	}{
		{both.ID, "both", true}, {other.ID, "other", true}, {both.ID, "other", false}, {none.ID, "none", false}, {ended.ID, "ended", false},
		{both.ID, "ann", false}, {"ann", "ann", false}, {"both", "both", false}, {strings.Repeat("0", 64), "ann", false},
	} {
		key := signer(w.bundle(c.key))
		if w.entersGateway(c.id, key) != c.admit {
			t.Errorf("ssh: %v", c)
		}
		if conn, answer := w.knock(signed(c.id, key, time.Now())); c.admit && (conn == nil || twtest.Ping(conn) != nil) || !c.admit && answer != stranger {
			t.Errorf("http: %v: %s", c, answer)
		}
	}
}

func TestHTTPDoor(t *testing.T) {
	w := newDoorWorld(t)
	l, _ := w.createLease("vendor", twtest.Echo(t).Port, "--door", "http")
	key := signer(w.bundle("vendor"))
	refused := func(what, request string) {
		t.Helper()
		if _, answer := w.knock(request); !strings.Contains(answer, "404") {
			t.Errorf("%s got in", what)
		}
	}
	request := signed(l.ID, key, time.Now())
	conn, _ := w.knock(request)
	twtest.Check(t, twtest.Ping(conn))
	refused("a replay", request)
	refused("another nonce", strings.Replace(request, "X-Nonce: ", "X-Nonce: 1", 1))
	refused("an old time", signed(l.ID, key, time.Now().Add(-2*time.Minute)))
	refused("a time to come", signed(l.ID, key, time.Now().Add(2*time.Minute)))
	w.server.Kill()
	w.serve("server")
	refused("a replay after a restart", request)

	for range door.MaxConnections {
		twtest.Await(t, "a place", func() bool { conn, _ = w.knock(signed(l.ID, key, time.Now())); return conn != nil })
	}
	refused("one past the limit", signed(l.ID, key, time.Now()))
	twtest.Check(t, twtest.Ping(conn))
	w.tw("revoke", "lease", "vendor")
	if _, err := io.ReadAll(conn); err == nil || os.IsTimeout(err) {
		t.Errorf("a cut looked like %v", err)
	}

	w.createLease("next", 9, "--door", "http", "--id", strings.Repeat("1", 64))
	w.relay.Stop()
	w.startRelay()
	twtest.Await(t, "the link", func() bool { return w.status("server", ipc.Server).Ready })
	refused("a request at a shut door", signed(strings.Repeat("1", 64), signer(w.bundle("next")), time.Now()))
}

func TestHTTPDoorExample(t *testing.T) {
	w, ca := emptyWorld(t), twtest.NewAuthority(t, "door")
	cert, key := twtest.SaveCertificate(t, ca.Issue(time.Now().Add(-time.Hour), "127.0.0.1"))
	w.env = []string{"SSL_CERT_FILE=" + ca.File}
	w.startRelay("--http-door", "office", "--tls-cert", cert, "--tls-key", key)
	w.join("server", "office")
	l, _ := w.createLease("vendor", twtest.Echo(t).Port, "--door", "http")
	twtest.Write(t, w.path("door.go"), twtest.Block(t, "leases.md", "go"))
	twtest.Check(t, exec.Command("go", "build", "-o", w.path("door"), w.path("door.go")).Run())
	cmd, sent := exec.Command(w.path("door"), twtest.Local(w.relayPort), l.ID, w.path("vendor.tw.key")), strings.Repeat("there and back ", 100_000)
	cmd.Env, cmd.Stdin = w.env, strings.NewReader(sent)
	if twtest.Start(t, cmd).Expect(0) != sent {
		t.Error("the echo differs")
	}
}

func TestMeshDoor(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay()
	for _, wildcard := range []string{"0.0.0.0", "::", "::ffff:0.0.0.0"} {
		if p := w.start("server", "serve", "--mesh-address", wildcard); p.Wait() == 0 || !strings.Contains(p.Stderr.String(), "mesh") {
			t.Errorf("%s was taken", wildcard)
		}
	}
	w.server = w.serve("server", "--join", w.code("office"), "--mesh-address", "127.0.0.2")
	w.start("server", "create", "lease", "x", "--port", "9", "--door", "mesh").Expect(2, "--peer")
	l, _ := w.createLease("vendor", twtest.Echo(t).Port, "--door", "mesh", "--peer", "127.0.0.3")
	from := func(peer string) (net.Conn, error) {
		conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(peer)}}).Dial("tcp", l.Connect.Mesh)
		if err != nil {
			return nil, err
		}
		t.Cleanup(func() { conn.Close() })
		return conn, twtest.Ping(conn)
	}
	if _, err := from("127.0.0.4"); err == nil {
		t.Error("another peer got in")
	}
	w.server.Kill()
	w.serve("server", "--mesh-address", "127.0.0.2")
	var conn net.Conn
	twtest.Await(t, "the same port", func() (ok bool) { c, err := from("127.0.0.3"); conn = c; return err == nil })
	w.tw("revoke", "lease", "vendor")
	if again, _ := from("127.0.0.3"); twtest.Ping(conn) == nil || again != nil {
		t.Error("the door outlived its lease")
	}
}

// A namespace is a network namespace, which lasts as long as the process that holds it.
type namespace struct {
	t   *testing.T
	pid string
}

func newNamespace(t *testing.T) namespace {
	holder := twtest.Start(t, exec.Command("unshare", "--net", "sh", "-c", "ip link set lo up && echo up && exec sleep 600"))
	holder.Stdout.Await(t, "up")
	return namespace{t, itoa(holder.Cmd.Process.Pid)}
}

func (n namespace) command(args ...string) *exec.Cmd {
	return exec.Command("nsenter", append([]string{"--net", "--target", n.pid}, args...)...)
}

func (n namespace) run(script string) string {
	n.t.Helper()
	return twtest.Start(n.t, n.command("sh", "-ec", script)).Expect(0)
}

func TestMeshDoorOverWireGuard(t *testing.T) {
	wireguard := twtest.Need(t, "wireguard-go")
	if exec.Command("unshare", "--net", "ip", "tuntap", "add", "mode", "tun").Run() != nil {
		t.Skip("this account may not make network namespaces with tun devices; TestMeshDoor covers the door on loopback")
	}
	w, ends := emptyWorld(t), []namespace{newNamespace(t), newNamespace(t)}
	host, peer := ends[0], ends[1]
	host.run("ip link add wire type veth peer name wire netns " + peer.pid)
	for _, n := range ends {
		n.run("umask 077; wg genkey >" + w.path(n.pid))
	}
	for i, n := range ends {
		device := "tw" + n.pid // its control socket is outside the namespace
		twtest.Start(t, n.command(wireguard, "--foreground", device))
		twtest.Await(t, "wireguard-go", func() bool { return n.command("wg", "show", device).Run() == nil })
		n.run(fmt.Sprintf(`ip addr add 192.0.2.%[1]d/24 dev wire; ip link set wire up
			wg set %[3]s listen-port 51820 private-key %[4]s peer "$(wg pubkey <%[5]s)" allowed-ips 100.64.0.0/24 endpoint 192.0.2.%[2]d:51820
			ip addr add 100.64.0.%[1]d/24 dev %[3]s; ip addr add 100.64.0.1%[1]d/24 dev %[3]s; ip link set %[3]s up`,
			i+1, 2-i, device, w.path(n.pid), w.path(ends[1-i].pid)))
	}
	server := host.command("tw", "--dir", w.path("server"), "serve", "--mesh-address", "100.64.0.1", "--dashboard", "127.0.0.1:7080")
	w.awaitReady(twtest.Start(t, server), "server", ipc.Server)
	l, _ := w.createLease("vendor", 7080, "--door", "mesh", "--peer", "100.64.0.2")
	reaches := func(from string) bool {
		return peer.command("curl", "-fsm10", "--noproxy", "*", "--interface", from, "-H", "Host: localhost", "http://"+l.Connect.Mesh+"/healthz").Run() == nil
	}
	if !reaches("100.64.0.2") || reaches("100.64.0.12") {
		t.Error("the door does not tell its peer from another")
	}
	w.tw("revoke", "lease", "vendor")
	twtest.Lacks(t, host.run("ss -Hltn"), "100.64.0.1")
}
