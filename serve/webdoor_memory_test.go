package serve

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/relay"
)

// countHeld returns how many samples of the heap profile are in use, and were allocated under that function.
func countHeld(function string) int64 {
	for range 3 { // The second empties the pools, and the profile lags behind by one.
		runtime.GC()
	}
	records := make([]runtime.MemProfileRecord, 1<<16)
	n, _ := runtime.MemProfile(records, false)
	var count int64
	for _, record := range records[:n] {
		frames := runtime.CallersFrames(record.Stack())
		for frame, more := frames.Next(); more; frame, more = frames.Next() {
			if strings.HasSuffix(frame.Function, ".readFromUntil") { // TLS keeps its buffer for a record.
				break
			}
			if strings.HasSuffix(frame.Function, function) {
				count += record.InUseObjects()
				break
			}
		}
	}
	return count
}

// publishWiki runs a relay and a server that publishes backend, and lets in the cookie "secret". It returns how to connect.
func publishWiki(t *testing.T, backend string) (host string, dial func() *tls.Conn) {
	dir := t.TempDir()
	port := twtest.FreePort()
	host = fmt.Sprintf("wiki.localhost:%d", port)
	ca := twtest.NewAuthority(t, "sites")
	cert, key := twtest.SaveCertificate(t, ca.IssueUntil(time.Now().AddDate(1, 0, 0), "wiki.localhost"))
	const settings = "publish = ['wiki']\npublish_tls_cert = %q\npublish_tls_key = %q\n[services]\nwiki = %q\n"
	twtest.Write(t, filepath.Join(dir, "tw.toml"), fmt.Sprintf(settings, cert, key, backend))

	given := map[string]string{"listen": twtest.Local(port), "address": fmt.Sprintf("localhost:%d", port), "web_door": "office"}
	r := twtest.Must(relay.New(t.Context(), relay.Config{Dir: t.TempDir(), Settings: given}))
	code := twtest.Must(r.JoinCode(t.Context(), "office"))
	background(t, r.Run)
	given = map[string]string{"dashboard": "off", "max_buffer_per_user": "32MiB"}
	s := twtest.Must(New(t.Context(), Config{Dir: dir, Join: code, Settings: given}))
	browserKey := twtest.Must(s.browserKey(site{origin: url.URL{Host: host}}, "secret"))
	line := strings.TrimSpace(string(ssh.MarshalAuthorizedKey(browserKey)))
	twtest.Write(t, filepath.Join(dir, "authorized_keys"), `permitopen="wiki.web.invalid:1" `+line+" ann@tw\n")
	background(t, s.Run)

	dial = func() *tls.Conn {
		conn := tls.Client(twtest.Dial(t, port), &tls.Config{RootCAs: ca.Pool, ServerName: "wiki.localhost"})
		conn.SetDeadline(time.Now().Add(twtest.Timeout))
		return conn
	}
	twtest.Await(t, "the application to be published", func() bool { return dial().Handshake() == nil })
	return host, dial
}

func TestIdleBrowsersHoldNoLargeBuffer(t *testing.T) {
	const conns = 120
	rate := runtime.MemProfileRate
	runtime.MemProfileRate = 16 << 10 // Nearly every large buffer is sampled.
	t.Cleanup(func() { runtime.MemProfileRate = rate })

	large := strings.Repeat("a", 60_000)
	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", fmt.Sprint(len(large)))
		io.WriteString(w, large)
	}))
	t.Cleanup(backend.Close)
	host, dial := publishWiki(t, backend.URL)
	for range conns {
		conn := dial()
		twtest.Must(fmt.Fprintf(conn, "GET / HTTP/1.1\r\nHost: %s\r\nCookie: %s=secret\r\nX: %s\r\n\r\n", host, loginCookie, large))
		response, err := http.ReadResponse(bufio.NewReader(conn), nil)
		twtest.Check(t, err)
		if body := twtest.Must(io.ReadAll(response.Body)); string(body) != large {
			t.Fatalf("the answer is %s: %.900s", response.Status, body)
		}
		response.Body.Close()
	}

	// The user's share of memory allows some blocks, but far fewer than one for each connection.
	for _, function := range []string{"netio.GetBlock", "http.ReadRequest"} {
		t.Run(function, func(t *testing.T) {
			twtest.Await(t, "the buffers to be let go", func() bool { return countHeld(function) < conns/2 })
		})
	}
}
