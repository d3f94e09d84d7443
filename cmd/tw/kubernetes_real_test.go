package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// clusterObjects are the least rights for the server's account, rights for ops and two leases, and a stand-in's node and pod.
const clusterObjects = `
{apiVersion: rbac.authorization.k8s.io/v1, kind: ClusterRole, metadata: {name: tw}, rules: [
  {apiGroups: [""], resources: [users], verbs: [impersonate], resourceNames: ["tw:ann", "tw:lease-revoked", "tw:lease-expiring"]},
  {apiGroups: [""], resources: [groups], verbs: [impersonate], resourceNames: ["tw:ops"]}]}
---
{apiVersion: rbac.authorization.k8s.io/v1, kind: ClusterRoleBinding, metadata: {name: tw},
  roleRef: {kind: ClusterRole, name: tw}, subjects: [{kind: User, name: tw-server}]}
---
{apiVersion: rbac.authorization.k8s.io/v1, kind: RoleBinding, metadata: {name: ops, namespace: default},
  roleRef: {kind: ClusterRole, name: cluster-admin}, subjects: [{kind: Group, name: "tw:ops"},
  {kind: User, name: "tw:lease-revoked"}, {kind: User, name: "tw:lease-expiring"}]}
---
{apiVersion: v1, kind: Node, metadata: {name: node},
  status: {addresses: [{type: InternalIP, address: 127.0.0.1}], daemonEndpoints: {kubeletEndpoint: {Port: %s}}}}
---
{apiVersion: v1, kind: Pod, metadata: {name: web, namespace: default}, spec: {nodeName: node, containers: [{name: c, image: c}]}}
`

func (w *world) kube(program, file string, args ...string) *twtest.Process {
	return twtest.Start(w.t, w.kubeCommand(program, file, args...))
}

func (w *world) kubeCommand(program, file string, args ...string) *exec.Cmd {
	cmd := exec.Command(twtest.Need(w.t, program), args...)
	cmd.Dir = w.root
	cmd.Env = w.command("").Env
	cmd.Env = append(cmd.Env, "HOME="+w.path("home"), "KUBECONFIG="+w.path(file))
	return cmd
}

// startCluster runs kube-apiserver on etcd, and returns its address. The file "admin" is its administrator's kubeconfig.
func (w *world) startCluster(authority *twtest.Authority) string {
	t := w.t
	etcd := "http://" + twtest.Local(twtest.FreePort())
	peer := "http://" + twtest.Local(twtest.FreePort())
	twtest.Start(t, exec.Command(twtest.Need(t, "etcd"), "--data-dir", w.path("etcd"), "--listen-client-urls", etcd,
		"--advertise-client-urls", etcd, "--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
		"--initial-cluster", "default="+peer))
	cert, key := twtest.SaveCertificate(t, authority.Issue(time.Now()))
	twtest.Write(t, w.path("tokens.csv"), "admins-own,admin,1,system:masters\nservers-own,tw-server,2\n")
	port := twtest.FreePort()
	api := twtest.Start(t, exec.Command(twtest.Need(t, "kube-apiserver"), "--etcd-servers", etcd, "--bind-address=127.0.0.1",
		"--advertise-address=127.0.0.1", "--endpoint-reconciler-type=none", "--secure-port", itoa(port),
		"--tls-cert-file", cert, "--tls-private-key-file", key, "--token-auth-file", w.path("tokens.csv"),
		"--authorization-mode=RBAC", "--service-account-key-file", cert, "--service-account-signing-key-file", key,
		"--service-account-issuer=https://cluster.invalid", "--service-cluster-ip-range=10.0.0.0/24",
		"--disable-admission-plugins=ServiceAccount", "--kubelet-preferred-address-types=InternalIP"))
	t.Cleanup(api.Kill)
	address := "https://" + twtest.Local(port)
	twtest.Write(t, w.path("admin"), fmt.Sprintf(`current-context: c
contexts: [{name: c, context: {cluster: c, user: u}}]
clusters: [{name: c, cluster: {server: "%s", certificate-authority: '%s'}}]
users: [{name: u, user: {token: admins-own}}]`, address, authority.File))
	twtest.AwaitPort(t, port)
	twtest.Await(t, "the cluster", func() bool { return w.kube("kubectl", "admin", "get", "--raw", "/readyz").Wait() == 0 })
	return address
}

func TestARealCluster(t *testing.T) {
	if os.Getenv("SOAK") == "" {
		t.Skip("it runs in make soak")
	}
	w := emptyWorld(t)
	authority := twtest.NewAuthority(t, "cluster")
	kubelet := httptest.NewTLSServer(http.HandlerFunc(standInKubelet))
	t.Cleanup(kubelet.Close)
	address := w.startCluster(authority)
	twtest.Write(t, w.path("objects"), "---"+fmt.Sprintf(clusterObjects, strings.TrimPrefix(kubelet.URL, "https://127.0.0.1:")))
	w.kube("kubectl", "admin", "create", "--validate=false", "-f", "objects").Expect(0)
	w.kube("kubectl", "admin", "patch", "pod", "web", "--subresource=status", "-p", `{"status":{"phase":"Running"}}`).Expect(0)
	client, _ := w.clusterWorld(address, authority.File)
	w.start("ann", "export", "kubeconfig", "ann.tw", "--out", "ann.yaml").Expect(0)
	kubectl := func(line string) *twtest.Process { return w.kube("kubectl", "ann.yaml", strings.Fields(line)...) }

	twtest.Contains(t, kubectl("auth whoami").Expect(0), "tw:ann", "tw:ops")
	kubectl("get secrets -n kube-system").Expect(1, `User "tw:ann" cannot list`)
	kubectl("get pods --as admin").Expect(1, "leave out --as")
	twtest.Contains(t, w.tw("doctor"), "the cluster sees tw:ann")
	twtest.Contains(t, w.start("ann", "doctor").Expect(0), "the cluster sees tw:ann")
	echo := twtest.Echo(t)
	w.checkStreams(echo.Port)
	w.checkLeases(echo.Port)
	twtest.Await(t, "the pod's connections to close", func() bool { return echo.Open.Load() == 0 })
	log := kubectl("logs -f web")
	log.Stdout.Await(t, "a line of the log")

	watch := kubectl("get configmaps --watch")
	twtest.Check(t, os.MkdirAll(w.path("chart", "templates"), 0o700))
	twtest.Write(t, w.path("chart", "Chart.yaml"), "apiVersion: v2\nname: chart\nversion: 1.0.0\n")
	twtest.Write(t, w.path("chart", "templates", "a.yaml"), "apiVersion: v1\nkind: ConfigMap\nmetadata: {name: from-helm}\n")
	w.kube("helm", "ann.yaml", "install", "release", "./chart").Expect(0)
	watch.Stdout.Await(t, "from-helm")
	w.tw("edit", "user", "ann", "--remove-group", "ops")
	watch.Wait()
	log.Wait()
	kubectl("get pods").Expect(1, "Forbidden")
	w.awaitKubeEvent("ann", "watch configmaps default")

	client.Stop()
	kubectl("get pods").Expect(1, "tw connect is not running")
	client = w.connect("ann", "--port", itoa(twtest.FreePort())+":cluster")
	kubectl("get pods").Expect(1, "has moved")
	w.tw("revoke", "user", "ann", "--yes")
	client.Wait()
	kubectl("get pods").Expect(1, "tw connect has ended", "revoked")
}
