package bundle

import (
	"bytes"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/tw-tunnel/tw/internal/carrier"
	"github.com/tw-tunnel/tw/internal/keypair"
	"github.com/tw-tunnel/tw/internal/ports"
	"github.com/tw-tunnel/tw/internal/rig"
	"github.com/tw-tunnel/tw/internal/tunnel"
	"github.com/tw-tunnel/tw/internal/vless"
)

func sample() (*Bundle, []byte) {
	key, private, _ := keypair.New("ann@tw")
	b := &Bundle{
		User: "ann", UUID: vless.NewUUID(), HostKey: key.PublicKey(), PublicKey: key.PublicKey(), PrivateKey: private, Ports: rig.Must(ports.Parse("15432:5432 8080")),
		Relays: []tunnel.Relay{{Endpoint: carrier.Endpoint{Address: "[::1]:443", Path: "/p", Pin: carrier.Pin(nil)}, Server: "office"}},
	}
	return b, rig.Must(b.Marshal())
}

func TestAsSavedAnywhere(t *testing.T) {
	want, text := sample()
	for name, saved := range map[string][]byte{
		"clean":    text,
		"CRLF":     bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n")),
		"indented": bytes.ReplaceAll(text, []byte("\n"), []byte(" \n  ")),
		"BOM":      append([]byte("\ufeff"), text...),
		"UTF-16":   rig.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(text)),
	} {
		if got, err := Parse(saved); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestEveryCutIsNoticed(t *testing.T) {
	b, text := sample()
	for n := range len(bytes.TrimSpace(text)) {
		_, err := Parse(text[:n])
		if err == nil {
			t.Fatalf("the first %d bytes parse", n)
		}
		rig.Lacks(t, err.Error(), b.UUID.String()[:8], strings.Split(string(b.PrivateKey), "\n")[2][:8])
	}
}

func FuzzParse(f *testing.F) {
	_, text := sample()
	f.Add(text)
	f.Fuzz(func(t *testing.T, text []byte) {
		if b, err := Parse(text); err == nil {
			if again, err := Parse(rig.Must(b.Marshal())); err != nil || again.UUID != b.UUID {
				t.Fatalf("it does not survive being saved: %v", err)
			}
		}
	})
}
