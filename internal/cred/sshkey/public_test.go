package sshkey

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestReadPublic(t *testing.T) {
	signer, private, _ := New("")
	line := Text(signer.PublicKey())
	blob := strings.Fields(line)[1]
	for _, text := range []string{
		"\ufeff# mine\r\n\r\n  " + line + " caf\xe9 \r\n",
		"> " + line[:40] + "\n> " + line[40:] + " café",
		"---- BEGIN SSH2 PUBLIC KEY ----\r\nComment: \"ca\\\r\nfé\"\r\n" + blob[:64] + "\r\n" + blob[64:] + "\r\n---- END SSH2 PUBLIC KEY ----",
	} {
		if key, comment, err := ReadPublic([]byte(text)); err != nil || Text(key) != line || comment != "café" {
			t.Errorf("%q: got %q, %v", text, comment, err)
		}
	}
	for text, want := range map[string]string{
		string(private): "private key", "PuTTY-User-Key-File-3: ssh-ed25519": "private key",
		line[:60]: "not a whole", `from="192.0.2.1" ` + line: "not a whole", line + "\n" + line: "more than one",
	} {
		_, _, err := ReadPublic([]byte(text))
		twtest.Contains(t, fmt.Sprint(err), want)
	}
}

func FuzzReadAny(f *testing.F) {
	signer, _, _ := New("")
	f.Add([]byte(Text(signer.PublicKey()) + " c"))
	f.Add([]byte("---- BEGIN SSH2 PUBLIC KEY ----\nComment: c\n" + Text(signer.PublicKey())[12:] + "\n---- END SSH2 PUBLIC KEY ----"))
	f.Fuzz(func(t *testing.T, text []byte) {
		if key, _, err := ReadPublic(text); err == nil {
			if again, _, err := ReadPublic([]byte(Text(key))); err != nil || Text(again) != Text(key) {
				t.Fatal(err)
			}
		}
	})
}
