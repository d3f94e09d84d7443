package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// direct logs in at a port that speaks SSH.
func direct(t *testing.T, port int, user string, key ssh.Signer) (*ssh.Client, error) {
	c, err := ssh.Dial("tcp", twtest.Local(port), &ssh.ClientConfig{User: user, Auth: []ssh.AuthMethod{ssh.PublicKeys(key)}, HostKeyCallback: ssh.InsecureIgnoreHostKey()})
	if err == nil {
		t.Cleanup(func() { c.Close() })
	}
	return c, err
}

// directWorld has a server with no relay, whose SSH is open at the returned port.
func directWorld(t *testing.T, flags ...string) (*world, int) {
	w, port := emptyWorld(t), twtest.FreePort()
	w.server = w.serve("server", append(flags, "--relay-listen", "off", "--ssh-listen", twtest.Local(port))...)
	return w, port
}

// verdict says whether key logs in, and which of the targets it then reaches.
func verdict(t *testing.T, port int, user string, key ssh.Signer, targets ...int) (allowed []string) {
	c, err := direct(t, port, user, key)
	if err != nil {
		return nil
	}
	defer c.Close()
	allowed = []string{"login"}
	for i, target := range targets {
		if _, err := c.Dial("tcp", twtest.Local(target)); err == nil {
			allowed = append(allowed, string("PQ"[i]))
		}
	}
	return allowed
}

// Lines are made of sound pieces, on which the two must agree, and odd ones, on which tw may be stricter. The listed
// differences stay out: each line has a permitopen, and none has localhost or a byte-order mark.
func TestNeverMorePermissiveThanSSHD(t *testing.T) {
	sshd := twtest.StartSSHD(t, "PermitUserEnvironment yes\n")
	w, port := directWorld(t, "--authorized-keys", sshd.Keys)
	w.server.Stderr.Await(t, "skip layer 1")
	p, q, key := twtest.Echo(t).Port, twtest.Echo(t).Port, newKey()
	fill := strings.NewReplacer("{P}", itoa(p), "{Q}", itoa(q), "{KEY}", sshkey.Text(key.PublicKey()), "{OTHER}", sshkey.Text(newKey().PublicKey())).Replace
	permits := []string{`permitopen="127.0.0.1:{P}"`, `PERMITOPEN="127.0.0.1:{Q}"`, `permitopen="*:{Q}"`, `permitopen="127.0.0.1:*"`, `permitopen="[127.0.0.1]/{P}"`, `permitopen="192.0.2.1:{P}"`}
	sound := append([]string{
		"restrict", "port-forwarding", "No-Port-Forwarding", "pty", "no-pty", "no-user-rc", "x11-forwarding", "no-touch-required", "cert-authority",
		`command="a, \"b\" c"`, `environment="A_1=b,c"`, `permitlisten="8080"`, `permitlisten="[::1]:*"`, `tunnel="1"`, `principals="a"`,
		`from="127.0.0.1"`, `from="127.*,!127.0.0.2"`, `from="!127.0.0.1,*"`, `from="::1,10.0.0.0/8"`, `from="127.0.0.0/8"`, `from="localhost"`, `from="127.0.0.1/8"`,
		`expiry-time="20991231"`, `expiry-time="20991231235959z"`, `expiry-time="200101010000UTC"`, `expiry-time="2099123"`,
	}, permits...)
	odd := []string{
		"", "restrict=", `restrict=""`, "no-restrict", "verify-required", "no-cert-authority", `from=""`, `from="*,"`, `from="!"`, `from=" 127.0.0.1"`, `from="127.1"`,
		`from="127.0.0.0/08"`, `from="127.0.0.[1]"`, `from="::ffff:127.0.0.1"`, `from="*,!127.0.0.0/33"`, `from="*,!2130706433"`, `from="*,!127.1"`, `from="*,!0x7f.0.0.1/32"`, `from="*,!127/8"`,
		`command=a`, `command="a\\"`, `command="a"b`, `command=""`, `environment="=a"`, `environment="a-b=c"`, `environment="a"`, `tunnel="x"`, `tunnel="999999999"`,
		`permitopen="127.0.0.1:+{P}"`, `permitopen="127.0.0.1:0{P}"`, `permitopen=":{P}"`, `permitopen="[*]:{P}"`, `permitopen="127.0.0.1:{P} "`, `permitopen="any"`, `permitopen="127.0.0.1"`,
		`permitopen="[::ffff:127.0.0.1]:{P}"`, `permitlisten="0"`, `permitlisten=""`, `expiry-time="20990230"`, `expiry-time="209912312400"`, `expiry-time="19700101Z"`, `expiry-time="20991231 "`,
	}
	random := rand.New(rand.NewPCG(5, 6))
	pick := func(from []string) string { return from[random.IntN(len(from))] }
	seen := make(map[string]int)
	for i := range twtest.Size(60, 2500) {
		file, strange := "", i%2 == 1
		for range 1 + random.IntN(3)/2 {
			options := []string{pick(permits)}
			for range random.IntN(3) {
				options = append(options, pick(sound))
			}
			if strange {
				options = append(options, pick(odd))
			}
			random.Shuffle(len(options), func(a, b int) { options[a], options[b] = options[b], options[a] })
			file += pick([]string{"", "", "", "", " \t", "#"}) + strings.Join(options, ",") + pick([]string{" ", "\t ", " "}) +
				pick([]string{"{KEY}", "{KEY}", "{KEY} a \"b", "{KEY}\r", "{OTHER}"}) + "\n"
			if strange {
				break // a line that only tw passes over would let the next one count
			}
		}
		twtest.Write(t, sshd.Keys, fill(file))
		theirs, ours := verdict(t, sshd.Port, sshd.Account, key, p, q), verdict(t, port, "anyone", key, p, q)
		if seen[fmt.Sprint(theirs)]++; !strange && !slices.Equal(ours, theirs) || slices.ContainsFunc(ours, func(a string) bool { return !slices.Contains(theirs, a) }) {
			t.Errorf("sshd allows %v, and tw %v, for:\n%s", theirs, ours, file)
		}
	}
	if len(seen) < 4 {
		t.Errorf("the lines gave only these answers: %v", seen)
	}
}

func TestNoKeyIsAddedUnderDotSSH(t *testing.T) {
	w := emptyWorld(t)
	key, file := newKey(), w.path(".ssh", "authorized_keys")
	twtest.Check(t, os.Mkdir(w.path(".ssh"), 0o700))
	twtest.Write(t, file, "# mine\npermitopen=\"127.0.0.1:9\" "+sshkey.Text(key.PublicKey())+" ann@tw\n"+sshkey.Text(newKey().PublicKey())+"\nssh-ed25519 cut\n")
	twtest.Check(t, os.Symlink(file, w.path("link")))
	port := twtest.FreePort()
	w.server = w.serve("server", "--relay-listen", twtest.Local(w.relayPort), "--ssh-listen", twtest.Local(port), "--authorized-keys", "link")
	session := twtest.Must(direct(t, port, "whoever", key))
	twtest.Contains(t, w.start("server", "doctor").Expect(1), "line 3: it opens no port", "add permitopen", "line 4: it has no whole key")

	w.tw("revoke", "user", "ann", "--yes")
	session.Wait()
	w.server.Stop()
	w.start("server", "create", "user", "bob", "--port", "9").Expect(1, "under .ssh")
	twtest.Lacks(t, twtest.Read(t, file), "@tw")
	if _, err := os.Stat(w.path("bob.tw")); err == nil {
		t.Error("a bundle was written")
	}
}

func (w *world) keygen(name string) {
	twtest.Run(w.t, "ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", w.path(name))
}

// certify has ssh-keygen sign the key "id" with the authority "ca".
func (w *world) certify(args ...string) ssh.Signer {
	twtest.Run(w.t, "ssh-keygen", slices.Concat([]string{"-q", "-s", w.path("ca"), "-I", "test"}, args, []string{w.path("id.pub")})...)
	cert, _, err := sshkey.ReadAny([]byte(twtest.Read(w.t, w.path("id-cert.pub"))))
	twtest.Check(w.t, err)
	return twtest.Must(ssh.NewCertSigner(cert.(*ssh.Certificate), twtest.Must(sshkey.Load(w.path("id")))))
}

func TestCertificatesAsSSHDJudgesThem(t *testing.T) {
	sshd := twtest.StartSSHD(t, "")
	w, port := directWorld(t, "--authorized-keys", sshd.Keys)
	w.keygen("ca")
	w.keygen("id")
	p, q, me := twtest.Echo(t).Port, twtest.Echo(t).Port, sshd.Account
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
		twtest.Write(t, sshd.Keys, fmt.Sprintf("cert-authority,%spermitopen=%q %s", c.line, twtest.Local(p), twtest.Read(t, w.path("ca.pub"))))
		key := w.certify(strings.Fields(c.sign)...)
		if theirs, ours := fmt.Sprint(verdict(t, sshd.Port, me, key, p, q)), fmt.Sprint(verdict(t, port, me, key, p, q)); ours != c.want || theirs != c.want {
			t.Errorf("%+v: sshd allows %s, and tw %s", c, theirs, ours)
		}
	}
	twtest.Write(t, sshd.Keys, fmt.Sprintf("cert-authority,permitopen=%q %s", twtest.Local(p), twtest.Read(t, w.path("ca.pub"))))
	forged := w.certify("-n", "other").PublicKey().(*ssh.Certificate)
	forged.ValidPrincipals = []string{me}
	for name, key := range map[string]ssh.Signer{
		"no principal":    w.certify(),
		"a changed one":   twtest.Must(ssh.NewCertSigner(forged, twtest.Must(sshkey.Load(w.path("id"))))),
		"the authority's": twtest.Must(sshkey.Load(w.path("ca"))),
	} {
		if verdict(t, port, me, key) != nil {
			t.Errorf("%s logs in", name)
		}
	}
}

func TestCertificateUsers(t *testing.T) {
	w, port := emptyWorld(t), twtest.FreePort()
	w.server = w.serve("server", "--relay-listen", twtest.Local(w.relayPort), "--ssh-listen", twtest.Local(port))
	w.keygen("ca")
	w.keygen("id")
	target, local := twtest.Echo(t).Port, twtest.FreePort()
	w.tw("create", "authority", "ca.pub", "--port", itoa(target), "--principal", "ann,bob")
	w.start("server", "create", "authority", "ca.pub", "--port", "9", "--principal", "bob").Expect(1, "exists already")
	w.start("server", "create", "user", "ann", "--certificate", "--port", "9").Expect(2, "authority")
	w.tw("create", "user", "ann", "--certificate")
	twtest.Lacks(t, twtest.Read(t, w.path("ann.tw")), "PRIVATE")
	connect := func() *twtest.Process {
		client := w.connect("ann", "--identity", "id", "--port", fmt.Sprintf("%d:%d", local, target))
		twtest.Check(t, twtest.Ping(twtest.Dial(t, local)))
		return client
	}
	logsIn := func(key ssh.Signer) bool { _, err := w.login(w.bundle("ann"), ssh.PublicKeys(key)); return err == nil }

	if logsIn(w.certify("-n", "bob")) {
		t.Error("bob's certificate passes under ann's UUID")
	}
	w.certify("-n", "ann", "-V", "-1m:+4s")
	connect().Expect(1, "access has expired")

	barred := w.certify("-n", "ann")
	client := connect()
	twtest.Contains(t, w.tw("revoke", "certificate", "id-cert.pub"), "Closed 1 session")
	client.Expect(1, "revoked")
	if renewed := w.certify("-n", "ann"); logsIn(barred) || !logsIn(renewed) {
		t.Error("only the one certificate should be barred")
	}

	// At the direct port there is no UUID to take away.
	for _, way := range [][2]string{
		{"suspend user ann", "resume user ann"},
		{"revoke user ann --yes", "create user ann --certificate"},
		{"revoke authority ca.pub", "create authority ca.pub --port " + itoa(target)},
		{"revoke key id.pub"},
	} {
		key := w.certify("-n", "ann")
		forward := twtest.Must(twtest.Must(direct(t, port, "ann", key)).Dial("tcp", twtest.Local(target)))
		w.tw(strings.Fields(way[0])...)
		if _, err := direct(t, port, "ann", key); err == nil || twtest.Ping(forward) == nil {
			t.Errorf("%s left a way in", way[0])
		}
		if way[1] != "" {
			w.tw(strings.Fields(way[1])...)
		}
	}
}
