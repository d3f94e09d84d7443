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
		if taken := len(sent) - r.Len(); err == nil && (taken != 3+len(server)+len(token) || !bytes.HasSuffix(sent[:taken], []byte(token))) {
			t.Errorf("took %d bytes for %q and %q", taken, server, token)
		}
	})
}
