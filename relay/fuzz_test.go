package relay

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"testing"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// A scriptedConn is a connection whose input comes from Reader.
type scriptedConn struct {
	net.Conn
	io.Reader
}

func (s scriptedConn) Read(p []byte) (int, error) { return s.Reader.Read(p) }

func FuzzAdmit(f *testing.F) {
	id := cred.UUID{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16}
	handler := twtest.Must(newXrayHandler(slog.New(slog.DiscardHandler)))
	twtest.Check(f, handler.add(f.Context(), "label", id))
	for _, rest := range []string{
		"\x00\x01\x00\x16\x02\x06officeSSH-",
		"\x00\x02\x00\x35\x01\x7f\x00\x00\x01",
		"\x12\x0a\x10xtls-rprx-vision\x03",
		"\x00\x04",
	} {
		f.Add(slices.Concat([]byte{0}, id[:], []byte(rest)))
	}
	f.Fuzz(func(t *testing.T, header []byte) {
		base, _ := net.Pipe()
		req, err := handler.admit(t.Context(), scriptedConn{Conn: base, Reader: bytes.NewReader(header)}, nil)
		if err != nil {
			if !errors.Is(err, vless.Refused) && !errors.Is(err, io.EOF) {
				t.Fatal(err)
			}
			return
		}
		if cred.CanonicalUUID(cred.UUID(header[1:])) != cred.CanonicalUUID(id) {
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
			got := r.realAddress(&http.Request{RemoteAddr: peer, Header: header})
			if got.String() != "198.51.100.9:0" {
				t.Fatalf("believed %v", got)
			}
		}
		proxied := &http.Request{RemoteAddr: "10.0.0.2:1", Header: http.Header{"X-Forwarded-For": {claimed}}}
		if !r.realAddress(proxied).IsValid() {
			t.Fatal("no address")
		}
	})
}
