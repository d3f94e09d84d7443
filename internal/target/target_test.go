package target

import (
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"5432":                  "5432",
		" 5432, 8080 ,5432":     "5432, 8080",
		"15432:LOCALHOST:5432":  "15432:5432",
		"22 8022":               "8023:22, 8022",
		"80:80":                 "80:80",
		"9:[0:0::1]:5432 5432":  "9:[::1]:5432, 5432",
		"plc.example:5432 5432": "plc.example:5432, 5433:5432",
	} {
		list, err := Parse(text)
		got := Join(Assign(list))
		if err != nil || got != want {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"0":         "1 to 65535",
		"70000":     "1 to 65535",
		"0:80":      "1 to 65535",
		"-1":        "not a port",
		`a"b:80`:    "not a port",
		"1:80 2:80": "port 80 is given twice",
		"1:80 1:81": "local port 1 is given twice",
		"9-8":       "runs backwards",
		"1-257":     "more than 256 ports",
	} {
		_, err := Parse(text)
		twtest.Contains(t, fmt.Sprint(err), want)
	}
}

func TestOverride(t *testing.T) {
	base := twtest.Must(Parse("15432:5432 18080:8080 16379:6379"))
	overrides := twtest.Must(Parse("18080:5432 6379 7000"))
	got := Join(Override(base, overrides))
	if want := "18080:5432, 8080, 16379:6379, 7000"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestListening(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux lists every port")
	}
	open := Target{Host: Loopback, Port: twtest.Echo(t).Port}
	closed := Target{Host: Loopback, Port: twtest.FreePort()}
	if found := Listening(); !slices.Contains(found, open) || slices.Contains(found, closed) {
		t.Errorf("want %v and not %v in %v", open, closed, found)
	}
}

func TestAllowed(t *testing.T) {
	for _, c := range []struct {
		list, host, resolved string
		want                 bool
	}{
		{"", "127.0.0.9", "", true},
		{"", "192.0.2.1", "", false},
		{"", "plc.test", "", false},
		{"192.0.2.0/24", "192.0.2.1", "", true},
		{"192.0.2.0/24", "plc.test", "192.0.2.1", true},
		{"192.0.2.0/24", "plc.test", "198.51.100.1", false},
		{"192.0.2.0/24", "plc.test", "127.0.0.1", false},
		{"PLC.test", "plc.test", "198.51.100.1", true},
		{"plc.test", "other.test", "198.51.100.1", false},
		{"plc.test", "plc.test", "::ffff:127.0.0.1", false},
		{"plc.test 0.0.0.0/0", "plc.test", "169.254.1.1", false},
		{"169.254.1.1", "plc.test", "169.254.1.1", true},
		{"0.0.0.0/8", "0.0.0.0", "", false},
	} {
		ip, _ := netip.ParseAddr(c.resolved)
		list := Allowlist(strings.Fields(c.list))
		if got := list.Allows(Target{Host: c.host, Port: 1}, ip); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("15432:localhost:5432, 18000:8000-8010 [::1]:22")
	f.Fuzz(func(t *testing.T, text string) {
		list, err := Parse(text)
		if err != nil {
			return
		}
		assigned := Assign(list)
		again, err := Parse(Join(assigned))
		if err != nil || !slices.Equal(Assign(again), assigned) {
			t.Fatalf("%v became %v: %v", list, again, err)
		}
	})
}
