package relay

import (
	"bufio"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"runtime"
	"testing"

	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// idleWays are the points at which a stranger can fall silent. Each takes a new connection that far.
var idleWays = map[string]func(conn net.Conn, path string) error{
	"before the first byte": func(net.Conn, string) error { return nil },
	"within TLS": func(conn net.Conn, _ string) error {
		_, err := conn.Write([]byte{22, 3, 1})
		return err
	},
	"after a request": func(conn net.Conn, _ string) error { return get(conn, "/", "") },
	"after an upgrade": func(conn net.Conn, path string) error {
		return get(conn, path, "Connection: Upgrade\r\nUpgrade: websocket\r\n")
	},
	"in an XHTTP stream": func(conn net.Conn, path string) error { return get(conn, path+"/"+rand.Text(), "") },
}

// get sends a request over TLS, and waits for the response's header.
func get(conn net.Conn, path, header string) error {
	secure := tls.Client(conn, &tls.Config{InsecureSkipVerify: true})
	fmt.Fprintf(secure, "GET %s HTTP/1.1\r\nHost: relay\r\n%s\r\n", path, header)
	_, err := http.ReadResponse(bufio.NewReader(secure), nil) //nolint:bodyclose // The connection is left idle.
	return err
}

func TestIdleStrangersGiveWay(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has many loopback addresses")
	}
	const each = 10
	for crowd, sources := range map[string][]string{
		"five addresses":   {"127.0.0.2", "127.0.0.3", "127.0.0.4", "127.0.0.5", "127.0.0.6"},
		"the same address": {"127.0.0.1"},
		"behind a proxy":   {"192.0.2.1", "192.0.2.2", "192.0.2.3", "192.0.2.4", "192.0.2.5"},
	} {
		for way, idle := range idleWays {
			t.Run(crowd+", "+way, func(t *testing.T) {
				const proxy = "127.0.0.9"
				r, _ := run(t, Config{Dir: t.TempDir(), Listen: "127.0.0.1:0", TrustedProxies: []string{proxy},
					Settings: map[string]string{"max_handshakes": "40", "max_connections_per_ip": "10"}})
				code := twtest.Must(codes.ParseJoin(twtest.Must(r.JoinCode(t.Context(), "office"))))

				closed := make(chan struct{}, len(sources)*(each+1))
				for _, source := range sources {
					for range each + 1 {
						dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(source)}}
						prefix := ""
						if crowd == "behind a proxy" {
							dialer.LocalAddr = &net.TCPAddr{IP: net.ParseIP(proxy)}
							prefix = "PROXY TCP4 " + source + " 127.0.0.1 1 1\r\n"
						}
						conn := twtest.Must(dialer.DialContext(t.Context(), "tcp", r.Addr().String()))
						defer conn.Close()
						twtest.Must(io.WriteString(conn, prefix))
						twtest.Check(t, idle(conn, code.Path))
						go func() {
							io.Copy(io.Discard, conn)
							closed <- struct{}{}
						}()
					}
				}
				// Once the surplus is closed, the relay has counted them all.
				for range len(sources)*(each+1) - min(len(sources)*each, 40) {
					<-closed
				}
				for _, kind := range []carrier.Kind{carrier.Upgrade, carrier.XHTTP} {
					dialer := &carrier.Dialer{Kind: kind}
					conn, err := vless.Dial(t.Context(), dialer, code.Endpoint, code.UUID, relaylink.ControlTarget)
					twtest.Check(t, err)
					conn.Close()
				}
			})
		}
	}
}
