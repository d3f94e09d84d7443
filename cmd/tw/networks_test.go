package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// Server and client both go the same way, by the same carrier.
func TestEachCarrierOnEachPath(t *testing.T) {
	t.Parallel()
	throughCorp := func(scheme, variable string, own, resign bool) func(w *world) {
		return func(w *world) {
			cert := w.trust()
			pick := map[bool]*tls.Certificate{true: &cert}
			w.startRelay("--address", "relay.test")
			w.env = append(w.env, variable+"="+scheme+corpLogin+twtest.Local(w.corpProxy(pick[own], pick[resign]).Port))
		}
	}
	for name, build := range map[string]func(w *world){
		"direct":      func(w *world) { w.startRelay() },
		"nginx":       (*world).nginx,
		"Caddy":       (*world).caddy,
		"tinyproxy":   func(w *world) { w.startRelay(); w.env = []string{"TW_PROXY=" + w.tinyproxy()} },
		"SOCKS5":      func(w *world) { w.startRelay(); w.env = []string{"TW_PROXY=" + w.microsocks()} },
		"HTTPS proxy": throughCorp("https://", "ALL_PROXY", true, false),
		"re-signing":  throughCorp("http://", "https_proxy", false, true),
	} {
		t.Run(name, func(t *testing.T) {
			w := emptyWorld(t)
			build(w)
			code, echo, local := w.code("office"), twtest.Echo(t), 0
			for _, carrier := range carriers {
				server := w.serve("server", "--join", code, "--carrier", carrier)
				if local == 0 {
					local = w.createUser("ann", echo.Port)[0]
				}
				client := w.connect("ann", "--carrier", carrier)
				twtest.Check(t, twtest.EchoAll(twtest.Dial(t, local), twtest.Noise(1, twtest.Size(2<<20, 64<<20))))
				if mine, its := w.status("ann", ipc.Client).Carrier, w.status("server", ipc.Server).Links[0].Carrier; mine != carrier || its != carrier {
					t.Errorf("asked for %s, got %s and %s", carrier, mine, its)
				}
				client.Stop()
				server.Stop()
				twtest.Lacks(t, client.Stderr.String()+server.Stderr.String(), "WARN")
			}
		})
	}
}

func TestProxyErrors(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay("--address", "relay.test")
	cert := w.trust()
	trusting, resigner := w.env, w.corpProxy(nil, &cert)
	good := "HTTPS_PROXY=http://" + corpLogin + twtest.Local(resigner.Port)
	w.env = append(slices.Clip(trusting), good)
	w.server = w.join("server", "office")
	w.createUser("ann", twtest.Echo(t).Port)

	w.env = []string{"HTTPS_PROXY=http://CORP%5Csvc:hunter2@" + twtest.Local(resigner.Port)}
	client := w.start("ann", "connect", "ann.tw")
	client.Stderr.Await(t, "407")
	client.Stop()
	twtest.Lacks(t, client.Stderr.String(), "hunter2", "CORP")
	malformed := w.start("ann", "connect", "ann.tw", "--proxy", "http://svc:hunter2#@proxy")
	malformed.Expect(2, "malformed")
	twtest.Lacks(t, malformed.Stderr.String(), "hunter2")

	w.env = []string{good}
	twtest.Contains(t, w.start("ann", "doctor", "ann.tw").Expect(1, "Example Corp Inspection", "--ca"), "ok       client  proxy", "failed   client  TLS")

	w.env = append(slices.Clip(trusting), good)
	b := w.bundle("ann")
	b.HostKey = newKey().PublicKey()
	w.saveBundle("changed", b)
	w.start("changed", "connect", "changed.tw").Expect(1, "host key has changed")
}

func TestFallingBack(t *testing.T) {
	t.Parallel()
	var cuts atomic.Int64
	for want, handle := range map[string]func(http.ResponseWriter, *http.Request, http.Handler){
		"websocket": func(rw http.ResponseWriter, r *http.Request, pass http.Handler) {
			if r.Header.Get("Upgrade") == "" || r.Header.Get("Sec-WebSocket-Key") != "" {
				pass.ServeHTTP(rw, r)
			} else if conn, _, err := http.NewResponseController(rw).Hijack(); err == nil { // says yes, and carries nothing
				io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\n\r\n")
				io.Copy(io.Discard, conn)
				conn.Close()
			}
		},
		"xhttp": func(rw http.ResponseWriter, r *http.Request, pass http.Handler) {
			r.Header.Del("Upgrade")
			ctx, cancel := context.WithCancel(r.Context())
			defer cancel()
			timer := time.AfterFunc(3*time.Second, func() { cuts.Add(1); cancel() })
			defer timer.Stop()
			pass.ServeHTTP(impatient{rw, timer}, r.WithContext(ctx))
		},
	} {
		t.Run(want, func(t *testing.T) {
			w := emptyWorld(t)
			w.front(handle)
			w.server = w.join("server", "office")
			_, local := w.online("ann", twtest.Echo(t).Port)
			twtest.Contains(t, w.start("ann", "status").Expect(0), "by "+want)
			twtest.Contains(t, w.tw("list", "relays"), "linked by "+want)
			if want == "xhttp" {
				time.Sleep(7 * time.Second) // the idleness is what is tested
				if cuts.Load() > 0 {
					t.Errorf("%d responses fell silent", cuts.Load())
				}
			}
			twtest.Check(t, twtest.Ping(twtest.Dial(t, local)))
		})
	}
}

// stockSSH returns ssh's options for logging in with a bundle's key, at a port that leads to its server.
func (w *world) stockSSH(name string, port int) []string {
	b := w.bundle(name)
	twtest.Write(w.t, w.path(name+".key"), string(b.PrivateKey))
	twtest.Write(w.t, w.path("known_hosts"), "tw "+sshkey.Text(b.HostKey)+"\n")
	return []string{
		"-F", "/dev/null", "-i", w.path(name + ".key"), "-p", itoa(port), "-o", "IdentitiesOnly=yes", "-o", "BatchMode=yes", "-o", "IdentityAgent=none",
		"-o", "HostKeyAlias=tw", "-o", "UserKnownHostsFile=" + w.path("known_hosts"), "-o", "StrictHostKeyChecking=yes",
	}
}

func TestStockXrayAndOpenSSH(t *testing.T) {
	w := newWorld(t)
	xray, echo := twtest.Tool(t, "github.com/xtls/xray-core/main"), twtest.Echo(t)
	twtest.Contains(t, twtest.Run(t, xray, "version"), decode[map[string]string](t, w.tw("version", "--json"))["xray"])
	w.createUser("ann", echo.Port)
	b := w.bundle("ann")
	path := b.Relays[0].Path
	for name, stream := range map[string]string{
		"upgrade":    `"network": "httpupgrade", "httpupgradeSettings": {"path": "` + path + `"}`,
		"websocket":  `"network": "ws", "wsSettings": {"path": "` + path + `"}`,
		"early data": `"network": "ws", "wsSettings": {"path": "` + path + `?ed=2048"}`,
		"xhttp":      `"network": "xhttp", "xhttpSettings": {"path": "` + path + `"}`,
		"stream-up":  `"network": "xhttp", "xhttpSettings": {"path": "` + path + `", "mode": "stream-up"}`,
		"stream-one": `"network": "xhttp", "xhttpSettings": {"path": "` + path + `", "mode": "stream-one"}`,
	} {
		t.Run(name, func(t *testing.T) {
			port, local := twtest.FreePort(), twtest.FreePort()
			twtest.Write(t, w.path("xray.json"), fmt.Sprintf(`{
				"inbounds": [{"listen": "127.0.0.1", "port": %d, "protocol": "dokodemo-door", "settings": {"address": "office", "port": 22}}],
				"outbounds": [{"protocol": "vless", "settings": {"address": "127.0.0.1", "port": %d, "id": %q, "encryption": "none"},
					"streamSettings": {%s, "security": "tls", "tlsSettings": {"pinnedPeerCertSha256": %q}}}]}`, port, w.relayPort, b.UUID, stream, b.Relays[0].Pin))
			twtest.Start(t, exec.Command(xray, "run", "-c", w.path("xray.json"))).Stdout.Await(t, "started")
			twtest.Start(t, exec.Command(twtest.Need(t, "ssh"), append(w.stockSSH("ann", port), "-N", "-L", twtest.Local(local)+":"+twtest.Local(echo.Port), "127.0.0.1")...))
			twtest.AwaitPort(t, local)
			twtest.Check(t, twtest.EchoAll(twtest.Dial(t, local), twtest.Noise(1, 4<<20)))
		})
	}
}

func insecureClient(t *testing.T) *http.Client {
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, DisableKeepAlives: true}}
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
	w.runNginx(fmt.Sprintf("http { server_tokens off; access_log off; client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp; server { listen %s; return 404; } }", twtest.Local(nginx)))
	twtest.AwaitPort(t, nginx)

	get := func(url string) string {
		resp, err := insecureClient(t).Get(url)
		twtest.Check(t, err)
		defer resp.Body.Close()
		resp.Header.Del("Date")
		resp.Header.Del("Connection")
		return fmt.Sprint(resp.Status, resp.Header, string(twtest.Must(io.ReadAll(resp.Body))))
	}
	relay, want := "https://"+twtest.Local(w.relayPort), get("http://"+twtest.Local(nginx))
	secret := regexp.MustCompile(`"path": "(.*)"`).FindStringSubmatch(twtest.Read(t, w.path("relay", "relay", "state.json")))[1]
	for _, path := range []string{"/nothing", "/.env", "/out", "/empty/", "/../relay/relay/state.json", "/healthz", "/console/", secret, secret + "x/y"} {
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
				r.Header.Set("X-Forwarded-For", "192.0.2.66, 192.0.2.7") // the first is what a client might claim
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
				if far, err := net.Dial("tcp", twtest.Local(w.relayPort)); err == nil {
					io.WriteString(far, "PROXY TCP6 2001:db8::7 2001:db8::1 4321 443\r\n")
					netio.Splice(near, far)
				}
			})
			w.startRelay("--address", twtest.Local(balancer.Port), "--trusted-proxy", "127.0.0.0/8")
		}, "[2001:db8::7]:4321"},
	} {
		t.Run(name, func(t *testing.T) {
			w := emptyWorld(t)
			c.build(w)
			w.server = w.join("server", "office")
			w.online("ann", 9)
			twtest.Contains(t, w.sessions()[0].Address, c.want)
		})
	}
}

func TestReplacingTheCertificate(t *testing.T) {
	w := emptyWorld(t)
	ca := twtest.NewAuthority(t, "Test CA")
	w.env, w.trusted.Roots = []string{"TW_CA=" + ca.File}, ca.Pool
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

func TestTargetsBeyondLoopback(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay()
	// The proxy leads every address to loopback, so nothing leaves this host.
	proxy, echo := w.corpProxy(nil, nil), twtest.Echo(t)
	w.server = w.serve("server", "--join", w.code("office"), "--target-proxy", "http://"+corpLogin+twtest.Local(proxy.Port))
	device, local := "192.0.2.7:"+itoa(echo.Port), twtest.FreePort()
	w.start("server", "create", "user", "ann", "--port", device).Expect(2, "allow_targets")

	twtest.Write(t, w.path("server", "tw.toml"), `allow_targets = ["192.0.2.0/28"]`)
	w.tw("create", "user", "ann", "--port", itoa(local)+":"+device)
	w.connect("ann")
	twtest.Check(t, twtest.EchoAll(twtest.Dial(t, local), twtest.Noise(1, 1<<20)))
	open := twtest.Dial(t, local)
	twtest.Check(t, twtest.Ping(open))

	w.edit(w.keysFile(), "permitopen", `permitopen="*:*",permitopen`)
	c := twtest.Must(w.login(w.bundle("ann")))
	for _, denied := range []string{"192.0.2.16", "[::ffff:192.0.2.16]"} {
		_, err := c.Dial("tcp", denied+":"+itoa(echo.Port))
		twtest.Contains(t, fmt.Sprint(err), "allow_targets")
	}
	if n := proxy.Accepted.Load(); n != 2 {
		t.Errorf("the proxy was asked %d times", n)
	}
	twtest.Write(t, w.path("server", "tw.toml"), `allow_targets = ["192.0.2.1"]`)
	if _, err := io.ReadAll(open); err == nil {
		t.Error("the forward was not cut")
	}
}

func TestDoctor(t *testing.T) {
	w := newWorld(t)
	w.createUser("ann", twtest.Echo(t).Port)
	failsAt := func(stage, dir string, args ...string) {
		t.Helper()
		lines := strings.Split(strings.TrimSpace(w.start(dir, append([]string{"doctor"}, args...)...).Expect(1, "tw: hint: ")), "\n")
		if last := lines[len(lines)-1]; !regexp.MustCompile(`^failed +\w+ +` + stage).MatchString(last) {
			t.Errorf("want a failure at %s, got: %s", stage, last)
		}
	}
	twtest.Contains(t, w.start("ann", "doctor", "ann.tw").Expect(0), "files", "DNS", "proxy", "TCP", "TLS", "clock", "carrier", "UUID", "server online", "host key", "login", "port ")
	twtest.Contains(t, w.tw("doctor"), "login", "something listens")
	twtest.Contains(t, w.start("relay", "doctor").Expect(0), "roster", "carrier")
	twtest.Lacks(t, w.server.Stderr.String(), "not linked")

	for stage, spoil := range map[string]func(b *bundle.Bundle){
		"TCP":      func(b *bundle.Bundle) { b.Relays[0].Address = twtest.Local(twtest.FreePort()) },
		"TLS":      func(b *bundle.Bundle) { b.Relays[0].Pin = strings.Repeat("0", 64) },
		"carrier":  func(b *bundle.Bundle) { b.Relays[0].Path = "/wrong" },
		"UUID":     func(b *bundle.Bundle) { b.UUID[0]++ },
		"host key": func(b *bundle.Bundle) { b.HostKey = newKey().PublicKey() },
		"login":    func(b *bundle.Bundle) { _, b.PrivateKey, _ = sshkey.New("") },
		"DNS":      func(b *bundle.Bundle) { b.Relays[0].Address = "no..name:443" }, // no resolver is asked for such a name
	} {
		b := w.bundle("ann")
		spoil(b)
		w.saveBundle("spoilt", b)
		failsAt(stage, "ann", "spoilt.tw")
	}
	failsAt("proxy", "ann", "ann.tw", "--proxy", twtest.Local(twtest.FreePort()))
	w.tw("edit", "user", "ann", "--add-port", itoa(twtest.FreePort()))
	failsAt("port", "ann", "ann.tw")
	failsAt("port", "server")
	w.server.Stop()
	failsAt("server online", "ann", "ann.tw")
	failsAt("server online", "server")
	twtest.Check(t, os.Chmod(w.path("ann.tw"), 0o644))
	failsAt("files", "ann", "ann.tw")
	twtest.Write(t, w.rosterFile(), "{")
	failsAt("roster", "relay")
}
