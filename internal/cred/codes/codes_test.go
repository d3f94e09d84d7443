package codes

import (
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

var sample = Join{
	Endpoint: relayaddr.Endpoint{Address: "relay.example.com:443", Path: "/p", Pin: relayaddr.Pin(nil)},
	HostKey:  "SHA256:" + strings.Repeat("A", 43),
	Server:   "office",
	UUID:     cred.NewUUID(),
	Secret:   "secret",
}

func TestAsPassedOn(t *testing.T) {
	text := sample.String()
	inQuotes := " “" + text + "”\r\n"
	inMail := "> " + text[:70] + "\r\n> " + text[70:]
	for _, passed := range []string{text, inQuotes, inMail} {
		got, err := ParseJoin(passed)
		if err != nil || got != sample {
			t.Errorf("%q: %v", passed, err)
		}
	}
}

func TestDamageIsNoticed(t *testing.T) {
	text := sample.String()
	for n := range len(text) {
		if _, err := ParseJoin(text[:n]); err == nil {
			t.Fatalf("the first %d characters parse", n)
		}
		got, err := ParseJoin(text[:n] + "x" + text[n+1:])
		if err == nil && got != sample {
			t.Fatalf("a typo at %d gives another code", n)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample.String())
	f.Fuzz(func(t *testing.T, text string) {
		code, err := ParseJoin(text)
		if err != nil {
			return
		}
		again, err := ParseJoin(code.String())
		if err != nil || again != code {
			t.Fatalf("it does not survive being passed on: %v", err)
		}
	})
}
