package main

import (
	"fmt"
	"net"
	"os/exec"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestMeshDoor(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay()
	for _, wildcard := range []string{"0.0.0.0", "::", "::ffff:0.0.0.0"} {
		p := w.start("server", "serve", "--mesh-address", wildcard)
		if p.Wait() == 0 || !strings.Contains(p.Stderr.String(), "mesh") {
			t.Errorf("%s was accepted", wildcard)
		}
	}
	w.server = w.serve("server", "--join", w.code("office"), "--mesh-address", "127.0.0.2")
	w.start("server", "create", "lease", "x", "--port", "9", "--door", "mesh").Expect(2, "--peer")
	l, _ := w.createLease("vendor", twtest.Echo(t).Port, "--door", "mesh", "--peer", "127.0.0.3")
	from := func(peer string) (net.Conn, error) {
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(peer)}}
		conn, err := dialer.Dial("tcp", l.Connect.Mesh)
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
	twtest.Await(t, "the same port", func() bool {
		var err error
		conn, err = from("127.0.0.3")
		return err == nil
	})
	w.tw("revoke", "lease", "vendor")
	again, _ := from("127.0.0.3")
	if twtest.Ping(conn) == nil || again != nil {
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
	return namespace{t: t, pid: itoa(holder.Cmd.Process.Pid)}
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
	w := emptyWorld(t)
	host := newNamespace(t)
	peer := newNamespace(t)
	host.run("ip link add wire type veth peer name wire netns " + peer.pid)
	host.run("umask 077; wg genkey >" + w.path("key1"))
	peer.run("umask 077; wg genkey >" + w.path("key2"))
	setUp := func(n namespace, self, other int) {
		device := "tw" + n.pid // The name must be unique, because its control socket is outside the namespace.
		twtest.Start(t, n.command(wireguard, "--foreground", device))
		twtest.Await(t, "wireguard-go", func() bool { return n.command("wg", "show", device).Run() == nil })
		n.run(fmt.Sprintf("keys=%q device=%s self=%d other=%d", w.root, device, self, other) + wireGuardScript)
	}
	setUp(host, 1, 2)
	setUp(peer, 2, 1)

	server := host.command("tw", "--dir", w.path("server"), "serve",
		"--mesh-address", "100.64.0.1", "--dashboard", "127.0.0.1:7080")
	w.awaitReady(twtest.Start(t, server), "server", ipc.Server)
	l, _ := w.createLease("vendor", 7080, "--door", "mesh", "--peer", "100.64.0.2")
	reaches := func(from string) bool {
		curl := peer.command("curl", "-fsm10", "--noproxy", "*", "--interface", from,
			"-H", "Host: localhost", "http://"+l.Connect.Mesh+"/healthz")
		return curl.Run() == nil
	}
	if !reaches("100.64.0.2") || reaches("100.64.0.12") {
		t.Error("the door does not tell its peer from another")
	}
	w.tw("revoke", "lease", "vendor")
	twtest.Lacks(t, host.run("ss -Hltn"), "100.64.0.1")
}

// wireGuardScript sets up end number $self of a tunnel to end number $other. Each end has two addresses inside it.
const wireGuardScript = `
ip addr add 192.0.2.$self/24 dev wire
ip link set wire up
wg set $device listen-port 51820 private-key "$keys/key$self" \
	peer "$(wg pubkey <"$keys/key$other")" allowed-ips 100.64.0.0/24 endpoint 192.0.2.$other:51820
ip addr add 100.64.0.$self/24 dev $device
ip addr add 100.64.0.1$self/24 dev $device
ip link set $device up
`
