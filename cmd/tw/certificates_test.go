package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// keygen has ssh-keygen write a key pair to the files name and name.pub.
func (w *world) keygen(name string) {
	twtest.Run(w.t, "ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", w.path(name))
}

// certify has ssh-keygen sign the key "id" with the authority "ca".
func (w *world) certify(args ...string) ssh.Signer {
	args = slices.Concat([]string{"-q", "-s", w.path("ca"), "-I", "test"}, args, []string{w.path("id.pub")})
	twtest.Run(w.t, "ssh-keygen", args...)
	cert, _, err := sshkey.ReadAny([]byte(twtest.Read(w.t, w.path("id-cert.pub"))))
	twtest.Check(w.t, err)
	return twtest.Must(ssh.NewCertSigner(cert.(*ssh.Certificate), twtest.Must(sshkey.Load(w.path("id")))))
}

func TestCertificatesAsSSHDJudgesThem(t *testing.T) {
	sshd := twtest.StartSSHD(t, "")
	w, port := directWorld(t, "--authorized-keys", sshd.Keys)
	w.keygen("ca")
	w.keygen("id")
	p := twtest.Echo(t).Port
	q := twtest.Echo(t).Port
	me := sshd.Account
	trustAuthority := func(options string) {
		authority := twtest.Read(t, w.path("ca.pub"))
		twtest.Write(t, sshd.Keys, fmt.Sprintf("cert-authority,%spermitopen=%q %s", options, twtest.Local(p), authority))
	}
	for _, c := range []struct{ line, sign, want string }{
		{"", "-n " + me, "[login P]"},
		{"", "-n other", "[]"},
		{`principals="ops,dev",`, "-n dev", "[login P]"},
		{`principals="ops",`, "-n " + me, "[]"},
		{"", "-n " + me + " -V -2d:-1d", "[]"},
		{"", "-n " + me + " -V +1d:+2d", "[]"},
		{"", "-n " + me + " -O no-port-forwarding", "[login]"},
		{"restrict,", "-n " + me, "[login]"},
		{"", "-n " + me + " -O source-address=127.0.0.0/8", "[login P]"},
		{"", "-n " + me + " -O source-address=192.0.2.0/24", "[]"},
		{"", "-n " + me + " -O critical:odd=1", "[]"},
		{"", "-n " + me + " -O extension:odd=1 -O force-command=a", "[login P]"},
		{`command="b",`, "-n " + me + " -O force-command=a", "[]"},
		{"", "-n " + me + " -h", "[]"},
		{`from="192.0.2.1",`, "-n " + me, "[]"},
	} {
		trustAuthority(c.line)
		key := w.certify(strings.Fields(c.sign)...)
		theirs := fmt.Sprint(permissions(t, sshd.Port, me, key, p, q))
		ours := fmt.Sprint(permissions(t, port, me, key, p, q))
		if ours != c.want || theirs != c.want {
			t.Errorf("%+v: sshd allows %s, and tw %s", c, theirs, ours)
		}
	}
	trustAuthority("")
	forged := w.certify("-n", "other").PublicKey().(*ssh.Certificate)
	forged.ValidPrincipals = []string{me}
	for name, key := range map[string]ssh.Signer{
		"no principal":    w.certify(),
		"a changed one":   twtest.Must(ssh.NewCertSigner(forged, twtest.Must(sshkey.Load(w.path("id"))))),
		"the authority's": twtest.Must(sshkey.Load(w.path("ca"))),
	} {
		if permissions(t, port, me, key) != nil {
			t.Errorf("%s logs in", name)
		}
	}
}

func TestCertificateUsers(t *testing.T) {
	w := emptyWorld(t)
	port := twtest.FreePort()
	w.server = w.serve("server", "--relay-listen", twtest.Local(w.relayPort), "--ssh-listen", twtest.Local(port))
	w.keygen("ca")
	w.keygen("id")
	target := twtest.Echo(t).Port
	local := twtest.FreePort()
	w.tw("create", "authority", "ca.pub", "--port", itoa(target), "--principal", "ann,bob")
	w.start("server", "create", "authority", "ca.pub", "--port", "9", "--principal", "bob").Expect(1, "exists already")
	w.start("server", "create", "user", "ann", "--certificate", "--port", "9").Expect(2, "authority")
	w.tw("create", "user", "ann", "--certificate")
	twtest.Lacks(t, twtest.Read(t, w.path("ann.tw")), "PRIVATE")
	connect := func() *twtest.Process {
		client := w.connect("ann", "--identity", "id", "--port", portPair(local, target))
		twtest.Check(t, twtest.Ping(twtest.Dial(t, local)))
		return client
	}
	logsIn := func(key ssh.Signer) bool {
		_, err := w.login(w.bundle("ann"), ssh.PublicKeys(key))
		return err == nil
	}

	if logsIn(w.certify("-n", "bob")) {
		t.Error("bob's certificate passes under ann's UUID")
	}
	w.certify("-n", "ann", "-V", "-1m:+4s")
	connect().Expect(1, "access has expired")

	revoked := w.certify("-n", "ann")
	client := connect()
	twtest.Contains(t, w.tw("revoke", "certificate", "id-cert.pub"), "Closed 1 session")
	client.Expect(1, "revoked")
	renewed := w.certify("-n", "ann")
	if logsIn(revoked) || !logsIn(renewed) {
		t.Error("only the one certificate should be revoked")
	}

	// At the direct port there is no UUID to take away.
	for _, c := range []struct{ block, undo string }{
		{"suspend user ann", "resume user ann"},
		{"revoke user ann --yes", "create user ann --certificate"},
		{"revoke authority ca.pub", "create authority ca.pub --port " + itoa(target)},
		{"revoke key id.pub", ""},
	} {
		key := w.certify("-n", "ann")
		session := twtest.Must(dialSSH(t, port, "ann", key))
		forward := twtest.Must(session.Dial("tcp", twtest.Local(target)))
		w.tw(strings.Fields(c.block)...)
		if _, err := dialSSH(t, port, "ann", key); err == nil || twtest.Ping(forward) == nil {
			t.Errorf("%s left access open", c.block)
		}
		if c.undo != "" {
			w.tw(strings.Fields(c.undo)...)
		}
		if _, err := dialSSH(t, port, "ann", key); err == nil && strings.HasPrefix(c.undo, "create user") {
			t.Error("the certificate of an earlier user of the name logs in")
		}
	}
}
