package relay

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

func run(t *testing.T, dir string, given map[string]string) (stop func()) {
	var log twtest.Buffer
	ctx, cancel := context.WithCancel(context.Background())
	r := twtest.Must(New(ctx, Config{Dir: dir, Settings: given, Log: slog.New(slog.NewTextHandler(&log, nil))}))
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(func() {
		if stop(); t.Failed() {
			t.Log(log.String())
		}
	})
	return stop
}

// pebble runs an ACME authority whose certificates last a few seconds, and returns its directory, the file that
// verifies that, and the roots of what it issues.
func pebble(t *testing.T, tlsPort, httpPort int) (directory, caFile string, issued *x509.CertPool) {
	ca, port, management := twtest.NewAuthority(t, "Pebble's web server"), twtest.FreePort(), twtest.FreePort()
	cert, key := twtest.SaveCertificate(t, ca.Issue(time.Now()))
	config := filepath.Join(t.TempDir(), "pebble.json")
	twtest.Write(t, config, fmt.Sprintf(`{"pebble": {"listenAddress": %q, "managementListenAddress": %q, "certificate": %q, "privateKey": %q,
		"httpPort": %d, "tlsPort": %d, "retryAfter": {"authz": 1, "order": 1},
		"profiles": {"default": {"validityPeriod": 8}, "shortlived": {"validityPeriod": 7}}}}`, twtest.Local(port), twtest.Local(management), cert, key, httpPort, tlsPort))
	cmd := exec.Command(twtest.Tool(t, "pebble"), "-config", config)
	cmd.Env = []string{"PEBBLE_VA_NOSLEEP=1", "PEBBLE_WFE_NONCEREJECT=0"}
	twtest.Start(t, cmd)
	twtest.AwaitPort(t, port)
	twtest.AwaitPort(t, management)
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: ca.Pool}, DisableKeepAlives: true}}
	resp, err := client.Get("https://" + twtest.Local(management) + "/roots/0")
	twtest.Check(t, err)
	defer resp.Body.Close()
	issued = x509.NewCertPool()
	issued.AppendCertsFromPEM(twtest.Must(io.ReadAll(resp.Body)))
	return "https://" + twtest.Local(port) + "/dir", ca.File, issued
}

func TestACME(t *testing.T) {
	renewalCheck = 200 * time.Millisecond
	for _, c := range []struct{ host, challenge string }{{"localhost", "tls-alpn-01"}, {"localhost", "http-01"}, {"127.0.0.1", "tls-alpn-01"}} {
		t.Run(c.host+" by "+c.challenge, func(t *testing.T) {
			// certmagic holds a renewal that was cut short against the name, for the life of the process.
			if os.Getenv("ACME_ALONE") == "" {
				t.Parallel()
				alone := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v")
				alone.Env = append(os.Environ(), "ACME_ALONE=1")
				twtest.Contains(t, twtest.Start(t, alone).Expect(0), "--- PASS: "+t.Name())
				return
			}
			dir, port, httpPort := t.TempDir(), twtest.FreePort(), twtest.FreePort()
			directory, caFile, issued := pebble(t, port, httpPort)
			given := map[string]string{"listen": twtest.Local(port), "address": c.host}
			stop := run(t, dir, given)
			code := twtest.Must(relaydir.In(dir).CreateServer(t.Context(), "office"))
			stop()

			given["acme"], given["acme_directory"], given["ca"] = "true", directory, caFile
			given["acme_challenge"], given["acme_http_port"] = c.challenge, fmt.Sprint(httpPort)
			run(t, dir, given)
			var seen []*x509.Certificate
			twtest.Await(t, "a certificate, and its renewal", func() bool {
				if conn, err := tls.Dial("tcp", twtest.Local(port), &tls.Config{RootCAs: issued, ServerName: c.host}); err == nil {
					if leaf := conn.ConnectionState().PeerCertificates[0]; !slices.ContainsFunc(seen, leaf.Equal) {
						seen = append(seen, leaf)
					}
					conn.Close()
				}
				time.Sleep(100 * time.Millisecond)
				return len(seen) == 2
			})
			if life := seen[0].NotAfter.Sub(seen[0].NotBefore); c.host == "127.0.0.1" && life > 6*time.Second {
				t.Errorf("the address's certificate lasts %v, so it is not of the short-lived profile", life)
			}
			unasked, err := tls.Dial("tcp", twtest.Local(port), &tls.Config{InsecureSkipVerify: true, ServerName: "stranger", NextProtos: []string{alpnChallenge}})
			twtest.Check(t, err)
			unasked.Close()
			conn, err := vless.Dial(t.Context(), &carrier.Dialer{Trust: carrier.Trust{Roots: issued}}, code.Endpoint, code.UUID, relaylink.ControlTarget)
			twtest.Check(t, err)
			conn.Close()
		})
	}
}

type said struct {
	net.Conn
	io.Reader
}

func (s said) Read(p []byte) (int, error) { return s.Reader.Read(p) }

func FuzzAdmit(f *testing.F) {
	id := cred.UUID{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16}
	g := twtest.Must(newGate(slog.New(slog.DiscardHandler)))
	twtest.Check(f, g.add(f.Context(), "label", id))
	for _, rest := range []string{"\x00\x01\x00\x16\x02\x06officeSSH-", "\x00\x02\x00\x35\x01\x7f\x00\x00\x01", "\x12\x0a\x10xtls-rprx-vision\x03", "\x00\x04"} {
		f.Add(slices.Concat([]byte{0}, id[:], []byte(rest)))
	}
	f.Fuzz(func(t *testing.T, header []byte) {
		base, _ := net.Pipe()
		req, err := g.admit(t.Context(), said{base, bytes.NewReader(header)}, nil)
		if err != nil {
			if !errors.Is(err, vless.Refused) && !errors.Is(err, io.EOF) {
				t.Fatal(err)
			}
			return
		}
		if cred.Significant(cred.UUID(header[1:])) != cred.Significant(id) {
			t.Fatal("another UUID was admitted")
		}
		if rest, _ := io.ReadAll(req.conn); !bytes.HasSuffix(header, rest) {
			t.Fatal("the bytes after the header changed")
		}
	})
}

func FuzzRealAddress(f *testing.F) {
	f.Add("192.0.2.1, [2001:db8::1]:80, 10.0.0.1")
	r := &Relay{trusted: target.Networks{netip.MustParsePrefix("10.0.0.0/8")}}
	f.Fuzz(func(t *testing.T, claimed string) {
		header := http.Header{"X-Forwarded-For": {claimed, "198.51.100.9"}}
		for _, peer := range []string{"10.0.0.2:1", "198.51.100.9:0"} {
			if got := r.realAddress(&http.Request{RemoteAddr: peer, Header: header}); got.String() != "198.51.100.9:0" {
				t.Fatalf("believed %v", got)
			}
		}
		if !r.realAddress(&http.Request{RemoteAddr: "10.0.0.2:1", Header: http.Header{"X-Forwarded-For": {claimed}}}).IsValid() {
			t.Fatal("no address")
		}
	})
}
