package bundle

import (
	"bytes"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

func sample() (*Bundle, []byte) {
	key, private, _ := sshkey.New("ann@tw")
	endpoint := relayaddr.Endpoint{Address: "[::1]:443", Path: "/p", Pin: relayaddr.Pin(nil)}
	b := &Bundle{
		User:       "ann",
		UUID:       cred.NewUUID(),
		HostKey:    key.PublicKey(),
		PublicKey:  key.PublicKey(),
		PrivateKey: private,
		Ports:      twtest.Must(target.Parse("15432:5432 8080")),
		Relays:     []relayaddr.Route{{Endpoint: endpoint, Server: "office"}},
	}
	return b, twtest.Must(b.Marshal())
}

func TestAsSavedAnywhere(t *testing.T) {
	want, text := sample()
	for name, saved := range map[string][]byte{
		"clean":    text,
		"CRLF":     bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n")),
		"indented": bytes.ReplaceAll(text, []byte("\n"), []byte(" \n  ")),
		"BOM":      append([]byte("\ufeff"), text...),
		"UTF-16":   twtest.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(text)),
	} {
		got, err := Parse(saved)
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestEveryCutIsNoticed(t *testing.T) {
	b, text := sample()
	partOfUUID := b.UUID.String()[:8]
	partOfKey := strings.Split(string(b.PrivateKey), "\n")[2][:8]
	for n := range len(bytes.TrimSpace(text)) {
		_, err := Parse(text[:n])
		if err == nil {
			t.Fatalf("the first %d bytes parse", n)
		}
		twtest.Lacks(t, err.Error(), partOfUUID, partOfKey)
	}
}

func FuzzParse(f *testing.F) {
	_, text := sample()
	f.Add(text)
	f.Fuzz(func(t *testing.T, text []byte) {
		b, err := Parse(text)
		if err != nil {
			return
		}
		again, err := Parse(twtest.Must(b.Marshal()))
		if err != nil || again.UUID != b.UUID {
			t.Fatalf("it does not survive being saved: %v", err)
		}
	})
}
