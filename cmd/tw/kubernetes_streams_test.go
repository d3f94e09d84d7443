package main

import (
	"io"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// This file has the parts of TestARealCluster that carry bytes to the pod "web" and back.

// A kubeTransport is a way in which kubectl carries an exec or a port-forward.
type kubeTransport struct {
	websockets bool
	verb       string // verb is in the audit trail, and so shows that kubectl has not fallen back to the other transport.
}

var kubeTransports = []kubeTransport{{websockets: true, verb: "get"}, {websockets: false, verb: "create"}}

// kubectlOver starts kubectl with the file NAME.yaml.
func (w *world) kubectlOver(transport kubeTransport, name string, stdin io.Reader, args ...string) *twtest.Process {
	cmd := w.kubeCommand("kubectl", name+".yaml", args...)
	on := strconv.FormatBool(transport.websockets)
	cmd.Env = append(cmd.Env, "KUBECTL_PORT_FORWARD_WEBSOCKETS="+on, "KUBECTL_REMOTE_COMMAND_WEBSOCKETS="+on)
	cmd.Stdin = stdin
	return twtest.Start(w.t, cmd)
}

// portForward returns kubectl and its local port, once that is open.
func (w *world) portForward(transport kubeTransport, name string, podPort int) (*twtest.Process, int) {
	local := twtest.FreePort()
	kubectl := w.kubectlOver(transport, name, nil, "port-forward", "--address=127.0.0.1", "web", portPair(local, podPort))
	kubectl.Stdout.Await(w.t, "Forwarding from")
	return kubectl, local
}

func (w *world) awaitKubeEvent(name, detail string) {
	w.t.Helper()
	twtest.Await(w.t, "the event "+detail, func() bool {
		return strings.Contains(w.tw("list", "events", "--kind", "kubernetes_request", "--user", name), detail)
	})
}

// checkStreams sends megabytes through ann's exec and port-forward, over each transport. The pod echoes at echoPort.
func (w *world) checkStreams(echoPort int) {
	const size = 8 << 20
	t := w.t
	for _, transport := range kubeTransports {
		echoed := w.kubectlOver(transport, "ann", twtest.Noise(1, size), "exec", "-i", "web", "--", "cat").Expect(0)
		if echoed != string(twtest.Must(io.ReadAll(twtest.Noise(1, size)))) {
			t.Fatalf("%+v: exec gave back other bytes, %d of %d", transport, len(echoed), size)
		}
		w.awaitKubeEvent("ann", transport.verb+" pods/exec default/web (101)")

		kubectl, local := w.portForward(transport, "ann", echoPort)
		other := twtest.Dial(t, local)
		twtest.Check(t, twtest.Ping(other))
		twtest.Check(t, twtest.EchoAll(twtest.Dial(t, local), twtest.Noise(2, size)))
		twtest.Check(t, twtest.Ping(other))
		kubectl.Kill()
		w.awaitKubeEvent("ann", transport.verb+" pods/portforward default/web (101)")
	}
}

// A busyLease has a watch open, and a port-forward with a connection over each transport.
type busyLease struct {
	lease.Lease
	client   *twtest.Process
	watch    *twtest.Process
	forwards []*twtest.Process
	conns    []*net.TCPConn
}

func (w *world) useLease(name, duration string, echoPort int) busyLease {
	t := w.t
	created := w.tw("create", "lease", name, "--json", "--for", duration, "--port", itoa(twtest.FreePort())+":cluster")
	l := busyLease{Lease: decode[lease.Outcome](t, created).Lease, client: w.connect(name)}
	file := name + ".yaml"
	w.start(name, "export", "kubeconfig", name+".tw", "--out", file).Expect(0)
	twtest.Contains(t, w.kube("kubectl", file, "auth", "whoami").Expect(0), "tw:"+name)
	l.watch = w.kube("kubectl", file, "get", "configmaps", "--watch")
	w.awaitKubeEvent(name, "watch configmaps default (200)")
	for _, transport := range kubeTransports {
		kubectl, local := w.portForward(transport, name, echoPort)
		conn := twtest.Dial(t, local)
		twtest.Check(t, twtest.Ping(conn))
		l.forwards = append(l.forwards, kubectl)
		l.conns = append(l.conns, conn)
	}
	w.kube("kubectl", file, "create", "configmap", "from-"+name).Expect(0)
	l.watch.Stdout.Await(t, "from-"+name)
	return l
}

// expectEnd waits until all that a lease has open has ended, and checks that kubectl then says why.
func (w *world) expectEnd(l busyLease, why string) {
	l.watch.Wait()
	for i, kubectl := range l.forwards {
		kubectl.Expect(1, "lost connection to pod")
		twtest.Check(w.t, l.conns[i].SetDeadline(time.Now().Add(twtest.Timeout)))
		if twtest.Ping(l.conns[i]) == nil {
			w.t.Errorf("a port-forward has outlived %s", l.Name)
		}
	}
	l.client.Expect(1, why)
	w.kube("kubectl", l.Name+".yaml", "get", "pods").Expect(1, "tw connect has ended", why)
}

func (w *world) checkLeases(echoPort int) {
	revoked := w.useLease("lease-revoked", "1h", echoPort)
	w.tw("revoke", "lease", revoked.Name)
	w.expectEnd(revoked, "revoked")

	expiring := w.useLease("lease-expiring", "20s", echoPort)
	expiring.watch.Wait()
	if time.Now().Before(expiring.Expires) {
		w.t.Error("the watch has ended before its lease")
	}
	w.expectEnd(expiring, "expired")
}
