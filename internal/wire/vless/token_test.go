package vless

import (
	"bytes"
	"testing"
)

func FuzzReadToken(f *testing.F) {
	f.Add([]byte("\x06office\x00\x03a.bSSH"))
	f.Add([]byte("\x06off"))
	f.Fuzz(func(t *testing.T, sent []byte) {
		r := bytes.NewReader(sent)
		server, token, err := ReadToken(r)
		if err != nil {
			return
		}
		const lengthBytes = 3
		consumed := sent[:len(sent)-r.Len()]
		if len(consumed) != lengthBytes+len(server)+len(token) || !bytes.HasSuffix(consumed, []byte(token)) {
			t.Errorf("took %d bytes for %q and %q", len(consumed), server, token)
		}
	})
}
