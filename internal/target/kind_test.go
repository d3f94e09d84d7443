package target

import (
	"encoding/json"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestEachKindHasOneSpellingOnAKeyLine(t *testing.T) {
	for typed, want := range map[string]string{
		"5432":               "127.0.0.1:5432",
		"5353:53/UDP":        "127.0.0.1.udp.invalid:53",
		"dns.example:53/udp": "dns.example.udp.invalid:53",
		"[fd00::1]:53/udp":   "fd00--1.udp6.invalid:53",
		"2375:docker/unix":   "docker.service.invalid:1",
		"wiki/web":           "wiki.web.invalid:1",
		"desk/rdp":           "desk.rdp.invalid:1",
		"5901:desk/vnc":      "desk.vnc.invalid:1",
		"k_8/kubernetes":     "k_8.kubernetes.invalid:1",
	} {
		m := twtest.Must(Parse(typed))[0]
		var decoded Mapping
		twtest.Check(t, json.Unmarshal(twtest.Must(json.Marshal(m)), &decoded))
		if m.ForSSH() != want || FromHostPort(m.HostPort()) != m.Target || !m.Valid() {
			t.Errorf("%s is %+v, and %s on a line", typed, m, m.ForSSH())
		}
		if twtest.Must(Parse(m.String()))[0] != m || decoded != m || twtest.Must(Parse(want))[0].Target != m.Target {
			t.Errorf("%s is not read back as it was written", typed)
		}
	}
	for _, host := range []string{
		"docker.service.invalid", "localhost.udp.invalid", "a.udp.invalid.udp.invalid", "x.udp6.invalid", "wiki.web.invalid.",
		"a.b.web.invalid", ".udp.invalid", "::1.udp.invalid", "127.0.0.1.udp6.invalid",
	} {
		if got := FromHostPort(host, 2); got.Valid() {
			t.Errorf("%s:2 passes for %s", host, got)
		}
	}
}

func TestUDPHasLocalPortsOfItsOwn(t *testing.T) {
	if got := Join(Assign(twtest.Must(Parse("53, 53/udp, 5000-5001/udp, 5000")))); got != "8053:53, 8053:53/udp, 5000/udp, 5001/udp, 5000" {
		t.Errorf("got %s", got)
	}
}

func TestServicesAsTheyAreWritten(t *testing.T) {
	for typed, want := range map[string]string{
		"53/udp":                    "53/udp",
		"unix:8080":                 "unix:8080",
		"unix:///run/docker.sock":   "unix:/run/docker.sock",
		"kubernetes:":               "kubernetes:",
		"HTTP://localhost:3000/":    "http://127.0.0.1:3000",
		"https://wiki.example":      "https://wiki.example:443",
		"rdp://localhost":           "rdp://127.0.0.1:3389",
		"VNC://[::1]/":              "vnc://[::1]:5900",
		"vnc://pc.example:5901":     "vnc://pc.example:5901",
		"vnc:5901":                  "vnc:5901",
		"vnc://:5901":               "",
		"rdp://":                    "",
		"rdp://pc:0":                "",
		"rdp://u:secret@pc":         "",
		"rdp://desk.rdp.invalid:1":  "",
		"unix:docker.sock":          "",
		"unix:":                     "",
		"docker/unix":               "",
		"/run/docker.sock":          "",
		"http://127.0.0.1/wiki":     "",
		"http://u:secret@a.test":    "",
		"http://wiki.web.invalid:1": "",
	} {
		var s Service
		err := s.UnmarshalText([]byte(typed))
		if (err == nil) != (want != "") || err == nil && s.Text() != want {
			t.Errorf("%s is read as %s, with the error %v", typed, s.Text(), err)
		}
	}
}
