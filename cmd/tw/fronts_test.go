package main

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// What can stand between an end and its relay.

var carriers = []string{"upgrade", "websocket", "xhttp"}

// trust makes a certificate for relay.test that every process of the world trusts.
func (w *world) trust() tls.Certificate {
	ca := twtest.NewAuthority(w.t, "Example Corp Inspection")
	w.env = append(w.env, "TW_CA="+ca.File)
	return ca.Issue(time.Now(), "relay.test")
}

func (w *world) behindFront(port int) {
	w.startRelay("--plain-http", "--address", twtest.Local(port), "--trusted-proxy", "127.0.0.1")
}

func (w *world) runNginx(config string) {
	twtest.Write(w.t, w.path("nginx.conf"), "daemon off; master_process off; pid nginx.pid; error_log stderr; events {}\n"+config)
	twtest.Start(w.t, exec.Command(twtest.Need(w.t, "nginx"), "-p", w.root, "-c", w.path("nginx.conf"), "-e", "stderr"))
}

// nginx runs the configuration that the docs give.
func (w *world) nginx() {
	port := twtest.FreePort()
	cert, key := twtest.SaveCertificate(w.t, w.trust())
	w.runNginx("http { client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;\n" +
		strings.NewReplacer("127.0.0.1:8080", twtest.Local(w.relayPort), "listen 443", "listen "+twtest.Local(port), "/etc/ssl/relay.crt", cert, "/etc/ssl/relay.key", key).
			Replace(twtest.Block(w.t, "networks.md", "nginx")) + "}")
	twtest.AwaitPort(w.t, port)
	w.behindFront(port)
}

func (w *world) caddy() {
	port := twtest.FreePort()
	cert, key := twtest.SaveCertificate(w.t, w.trust())
	twtest.Write(w.t, w.path("Caddyfile"), "{\nadmin off\nauto_https off\ngrace_period 1ms\nservers {\nprotocols h1 h2\n}\n}\n"+
		strings.NewReplacer("127.0.0.1:8080", twtest.Local(w.relayPort), "relay.example.com {", fmt.Sprintf(":%d {\nbind 127.0.0.1\ntls %s %s", port, cert, key)).
			Replace(twtest.Block(w.t, "networks.md", "caddyfile")))
	cmd := exec.Command(twtest.Need(w.t, "caddy"), "run", "--config", w.path("Caddyfile"))
	cmd.Env = []string{"HOME=" + w.root}
	twtest.Start(w.t, cmd)
	twtest.AwaitPort(w.t, port)
	w.behindFront(port)
}

func (w *world) tinyproxy() string {
	port := twtest.FreePort()
	twtest.Write(w.t, w.path("tinyproxy.conf"), fmt.Sprintf("Port %d\nListen 127.0.0.1\nTimeout 600\nMaxClients 100\nLogLevel Critical\nBasicAuth svc s3cret\n", port))
	p := twtest.Start(w.t, exec.Command(twtest.Need(w.t, "tinyproxy"), "-d", "-c", w.path("tinyproxy.conf")))
	w.t.Cleanup(p.Kill)
	twtest.AwaitPort(w.t, port)
	return "http://svc:s3cret@" + twtest.Local(port)
}

const (
	corpUser, corpPassword = `CORP\svc`, `p@s:/#%`
	corpLogin              = "CORP%5Csvc:p%40s%3A%2F%23%25@"
)

func (w *world) microsocks() string {
	port := twtest.FreePort()
	twtest.Start(w.t, exec.Command(twtest.Need(w.t, "microsocks"), "-i", "127.0.0.1", "-p", itoa(port), "-u", corpUser, "-P", corpPassword))
	twtest.AwaitPort(w.t, port)
	return "socks5://" + corpLogin + twtest.Local(port)
}

// corpProxy is a CONNECT proxy with a login, and the only one who knows that relay.test is 127.0.0.1.
// It speaks TLS itself with own, and opens its clients' TLS with resign.
func (w *world) corpProxy(own, resign *tls.Certificate) *twtest.Service {
	return twtest.Serve(w.t, func(tcp *net.TCPConn) {
		near := net.Conn(tcp)
		if own != nil {
			near = tls.Server(near, &tls.Config{Certificates: []tls.Certificate{*own}})
		}
		req, err := http.ReadRequest(bufio.NewReader(near))
		if err != nil {
			return
		}
		req.Header.Set("Authorization", req.Header.Get("Proxy-Authorization"))
		if user, password, _ := req.BasicAuth(); user != corpUser || password != corpPassword {
			io.WriteString(near, "HTTP/1.1 407 Who Are You\r\n\r\n")
			return
		}
		_, port, _ := net.SplitHostPort(req.Host)
		far, err := net.Dial("tcp", "127.0.0.1:"+port)
		if err != nil {
			return
		}
		io.WriteString(near, "HTTP/1.1 200 OK\r\n\r\n")
		if resign != nil {
			near, far = tls.Server(near, &tls.Config{Certificates: []tls.Certificate{*resign}}), tls.Client(far, &tls.Config{InsecureSkipVerify: true})
		}
		if own != nil || resign != nil {
			netio.Splice(near, far)
			return
		}
		defer far.Close()
		go func() { io.Copy(far, near); far.(*net.TCPConn).CloseWrite() }()
		io.Copy(near, far)
	})
}

// front is a web server that passes requests on, once handle has had its say.
func (w *world) front(handle func(rw http.ResponseWriter, r *http.Request, pass http.Handler)) {
	pass := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: twtest.Local(w.relayPort)})
	pass.ErrorHandler = func(rw http.ResponseWriter, _ *http.Request, _ error) { rw.WriteHeader(http.StatusBadGateway) }
	front := httptest.NewUnstartedServer(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) { handle(rw, r, pass) }))
	front.TLS = &tls.Config{Certificates: []tls.Certificate{w.trust()}}
	front.StartTLS()
	w.t.Cleanup(front.Close)
	w.behindFront(front.Listener.Addr().(*net.TCPAddr).Port)
}

// impatient cuts a response that is silent for three seconds.
type impatient struct {
	http.ResponseWriter
	timer *time.Timer
}

func (i impatient) Write(p []byte) (int, error) {
	i.timer.Reset(3 * time.Second)
	return i.ResponseWriter.Write(p)
}

func (i impatient) Unwrap() http.ResponseWriter { return i.ResponseWriter }
