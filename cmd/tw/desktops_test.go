package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

func TestADesktopOpensAsALocalPort(t *testing.T) {
	w := newWorld(t)
	desktop := twtest.StartDesktop(t)
	define := func(address string) { w.configure(fmt.Sprintf("[services]\npc = %q\n", address)) }
	define("vnc://desktop.test")
	w.start("server", "create", "user", "ann", "--port", "pc").Expect(2, "allow_targets")
	define(byVNC(desktop))
	w.tw("create", "user", "ann", "--port", "pc")
	twtest.Contains(t, w.keyLine("ann"), `permitopen="pc.vnc.invalid:1"`)
	twtest.Contains(t, w.tw("doctor"), "pc/vnc")
	local := twtest.FreePort()
	client := w.connect("ann", "--port", itoa(local)+":pc")

	viewer := twtest.Dial(t, local)
	greeting := make([]byte, len("RFB 003.008\n"))
	twtest.Must(io.ReadFull(viewer, greeting))
	twtest.Contains(t, string(greeting), "RFB 003")
	twtest.Await(t, "the event", func() bool { return strings.Contains(w.tw("list", "events", "--kind", "forward_allowed"), "pc/vnc") })

	// A grant of one kind never gives another.
	define("rdp://" + twtest.Local(desktop.VNCPort))
	twtest.Await(t, "the cut", func() bool { return len(w.sessions()[0].Forwards) == 0 })
	if got, _ := io.ReadAll(viewer); len(got) > 0 {
		t.Errorf("the viewer has got %q", got)
	}
	define("vnc://" + twtest.Local(twtest.FreePort()))
	twtest.Contains(t, w.output(1, "server", "doctor"), "nothing answers on vnc://")
	client.Stop()
}

func TestWhichCertificatesTheServerVouchesFor(t *testing.T) {
	w := newWorld(t)
	trusted := twtest.NewAuthority(t, "trusted")
	w.server.Stop()
	w.configure("[services]\nhere = \"rdp://127.0.0.1\"\nthere = \"rdp://127.0.0.2\"\nother = \"rdp://127.0.0.1\"\n")
	w.server = w.serve("server", "--ca", trusted.File)
	w.tw("create", "user", "ann", "--port", "here,there")
	login := w.mustLogIn(w.bundle("ann"))

	signed := trusted.Issue(time.Now()).Certificate // It is for 127.0.0.1.
	unknown := twtest.NewAuthority(t, "unknown").Issue(time.Now()).Certificate
	for _, test := range []struct {
		name    string
		service string
		chain   [][]byte
		want    string
	}{
		{name: "signed", service: "here", chain: signed, want: tunnel.VouchSigned},
		{name: "on this host, by another authority", service: "here", chain: unknown, want: tunnel.VouchLocal},
		{name: "elsewhere, by another authority", service: "there", chain: unknown},
		{name: "for another host", service: "there", chain: signed},
		{name: "no certificate", service: "there", chain: [][]byte{[]byte("text")}},
		{name: "no chain", service: "here"},
		{name: "not granted", service: "other", chain: unknown},
	} {
		request := tunnel.Vouch{Target: target.Target{Kind: target.RDP, Host: test.service}, Chain: test.chain}
		ok, answer, err := login.SendRequest(tunnel.RequestVouch, true, twtest.Must(json.Marshal(request)))
		twtest.Check(t, err)
		if ok != (test.want != "") || ok && string(answer) != test.want {
			t.Errorf("%s: the answer is %v, %q", test.name, ok, answer)
		}
	}
}
