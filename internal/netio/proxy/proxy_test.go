package proxy

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
)

func TestFor(t *testing.T) {
	for _, c := range []struct{ env, setting, address, want string }{
		{"", "", "relay.test:443", "<nil>"},
		{"HTTPS_PROXY=a:1 ALL_PROXY=socks5://b", "", "relay.test:443", "http://a:1"},
		{"all_proxy=socks5h://b", "", "relay.test:443", "socks5h://b:1080"},
		{"https_proxy=a no_proxy=.test", "", "relay.test:443", "<nil>"},
		{"ALL_PROXY=a NO_PROXY=192.0.2.0/24", "", "192.0.2.1:443", "<nil>"},
		{"HTTPS_PROXY=a", "", "127.0.0.1:443", "<nil>"},
		{"HTTPS_PROXY=a", "direct", "relay.test:443", "<nil>"},
		{"NO_PROXY=*", "https://c", "127.0.0.1:443", "https://c:443"},
		{"HTTPS_PROXY=ftp://a", "", "relay.test:443", "malformed"},
	} {
		for _, name := range []string{"HTTPS_PROXY", "ALL_PROXY", "NO_PROXY"} {
			t.Setenv(name, "")
			t.Setenv(strings.ToLower(name), "")
		}
		for assignment := range strings.FieldsSeq(c.env) {
			name, value, _ := strings.Cut(assignment, "=")
			t.Setenv(name, value)
		}
		via, err := For(c.setting, c.address)
		if got := fmt.Sprint(via); err == nil && got != c.want || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %s, %v", c, got, err)
		}
	}
}

func FuzzReadStatus(f *testing.F) {
	f.Add([]byte("HTTP/1.0 200 Connection established\r\nVia: x\r\n\r\nSSH-2.0"))
	f.Fuzz(func(t *testing.T, said []byte) {
		r := bytes.NewReader(said)
		if _, err := readStatus(r); err == nil && !bytes.HasSuffix(said[:len(said)-r.Len()], []byte("\n")) {
			t.Fatal("it read beyond the header")
		}
	})
}
