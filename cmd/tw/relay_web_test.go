package main

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func insecureClient(t *testing.T) *http.Client {
	transport := &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, DisableKeepAlives: true}
	client := &http.Client{Transport: transport}
	t.Cleanup(client.CloseIdleConnections)
	return client
}

func TestAStrangerSeesAWebServer(t *testing.T) {
	w := emptyWorld(t)
	twtest.Check(t, os.MkdirAll(w.path("site", "empty"), 0o700))
	twtest.Write(t, w.path("site", "index.html"), "welcome")
	twtest.Write(t, w.path("site", ".env"), "hidden")
	twtest.Check(t, os.Symlink(w.rosterFile(), w.path("site", "out")))
	w.startRelay("--site", "site")
	nginx := twtest.FreePort()
	w.runNginx(fmt.Sprintf("server_tokens off; access_log off; server { listen %s; return 404; }", twtest.Local(nginx)))
	twtest.AwaitPort(t, nginx)

	get := func(url string) string {
		resp, err := insecureClient(t).Get(url)
		twtest.Check(t, err)
		defer resp.Body.Close()
		resp.Header.Del("Date")
		resp.Header.Del("Connection")
		return fmt.Sprint(resp.Status, resp.Header, string(twtest.Must(io.ReadAll(resp.Body))))
	}
	relay := "https://" + twtest.Local(w.relayPort)
	want := get("http://" + twtest.Local(nginx))
	state := twtest.Read(t, w.path("relay", "relay", "state.json"))
	secret := regexp.MustCompile(`"path": "(.*)"`).FindStringSubmatch(state)[1]
	paths := []string{"/nothing", "/.env", "/out", "/empty/", "/../relay/relay/state.json", "/healthz", "/console/"}
	for _, path := range append(paths, secret, secret+"x/y") {
		if got := get(relay + path); got != want {
			t.Errorf("%s: got\n%s\nand from nginx\n%s", path, got, want)
		}
	}
	twtest.Contains(t, get(relay), "200 OK", "Server:[nginx]", "welcome")
}

func TestRealAddress(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		build func(w *world)
		want  string
	}{
		"X-Forwarded-For": {func(w *world) {
			w.front(func(rw http.ResponseWriter, r *http.Request, pass http.Handler) {
				r.Header.Set("X-Forwarded-For", "192.0.2.66, 192.0.2.7") // The first is what a client might claim.
				pass.ServeHTTP(rw, r)
			})
		}, "192.0.2.7:"},
		"not trusted": {func(w *world) {
			w.front(func(rw http.ResponseWriter, r *http.Request, pass http.Handler) {
				r.Header.Set("X-Forwarded-For", "192.0.2.7")
				r.RemoteAddr = ""
				pass.ServeHTTP(rw, r)
			})
			address := w.status("relay", ipc.Relay).Address
			w.relay.Stop()
			w.startRelay("--plain-http", "--address", address, "--trusted-proxy", "192.0.2.0/24")
		}, "127.0.0.1:"},
		"PROXY protocol": {func(w *world) {
			balancer := twtest.Serve(w.t, func(near *net.TCPConn) {
				far, err := net.Dial("tcp", twtest.Local(w.relayPort))
				if err != nil {
					return
				}
				io.WriteString(far, "PROXY TCP6 2001:db8::7 2001:db8::1 4321 443\r\n")
				netio.Splice(near, far)
			})
			w.startRelay("--address", twtest.Local(balancer.Port), "--trusted-proxy", "127.0.0.0/8")
		}, "[2001:db8::7]:4321"},
	} {
		t.Run(name, func(t *testing.T) {
			w := emptyWorld(t)
			c.build(w)
			w.server = w.join("server", "office")
			w.online("ann", discardPort)
			twtest.Contains(t, w.sessions()[0].Address, c.want)
		})
	}
}

func TestReplacingTheCertificate(t *testing.T) {
	w := emptyWorld(t)
	ca := twtest.NewAuthority(t, "Test CA")
	w.env = []string{"TW_CA=" + ca.File}
	w.trusted.Roots = ca.Pool
	next := ca.Issue(time.Now())
	cert, key := twtest.SaveCertificate(t, ca.Issue(time.Now()))
	nextCert, nextKey := twtest.SaveCertificate(t, next)
	w.startRelay("--tls-cert", cert, "--tls-key", key)
	w.server = w.join("server", "office")
	client, local := w.online("ann", twtest.Echo(t).Port)
	stop := twtest.Stream(t, local)
	servesNext := func() bool {
		conn, err := tls.Dial("tcp", twtest.Local(w.relayPort), &tls.Config{RootCAs: ca.Pool})
		twtest.Check(t, err)
		defer conn.Close()
		return conn.ConnectionState().PeerCertificates[0].Equal(next.Leaf)
	}
	twtest.Check(t, os.Rename(nextCert, cert))
	early := servesNext()
	twtest.Check(t, os.Rename(nextKey, key))
	if early || !servesNext() || !w.canLogIn(w.bundle("ann")) {
		t.Error("the new certificate should be served, and work, once its key is there")
	}
	twtest.Check(t, stop())
	twtest.Lacks(t, client.Stderr.String(), "WARN")
}
