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

// directWorld has a server with no relay, whose SSH is open at the returned port.
func directWorld(t *testing.T, flags ...string) (*world, int) {
	w := emptyWorld(t)
	port := twtest.FreePort()
	w.server = w.serve("server", append(flags, "--relay-listen", "off", "--ssh-listen", twtest.Local(port))...)
	return w, port
}

// permissions returns nil unless key logs in. Otherwise it returns "login", followed by "P" if the key may open the
// first target and "Q" if it may open the second.
func permissions(t *testing.T, port int, user string, key ssh.Signer, targets ...int) []string {
	c, err := dialSSH(t, port, user, key)
	if err != nil {
		return nil
	}
	defer c.Close()
	allowed := []string{"login"}
	for i, target := range targets {
		if _, err := c.Dial("tcp", twtest.Local(target)); err == nil {
			allowed = append(allowed, string("PQ"[i]))
		}
	}
	return allowed
}

// These are the options from which random lines of authorized_keys are made. {P} and {Q} stand for two ports.
// The documented differences from sshd stay out: each line has a permitopen, and none has localhost as a target or a
// byte-order mark.
var (
	permitOptions = []string{
		`permitopen="127.0.0.1:{P}"`, `PERMITOPEN="127.0.0.1:{Q}"`, `permitopen="*:{Q}"`, `permitopen="127.0.0.1:*"`,
		`permitopen="[127.0.0.1]/{P}"`, `permitopen="192.0.2.1:{P}"`,
	}

	// On these, tw and sshd must agree.
	soundOptions = append([]string{
		"restrict", "port-forwarding", "No-Port-Forwarding", "pty", "no-pty", "no-user-rc", "x11-forwarding",
		"no-touch-required", "cert-authority",
		`command="a, \"b\" c"`,
		`environment="A_1=b,c"`,
		`permitlisten="8080"`, `permitlisten="[::1]:*"`,
		`tunnel="1"`,
		`principals="a"`,
		`from="127.0.0.1"`, `from="127.*,!127.0.0.2"`, `from="!127.0.0.1,*"`, `from="::1,10.0.0.0/8"`,
		`from="127.0.0.0/8"`, `from="localhost"`, `from="127.0.0.1/8"`,
		`expiry-time="20991231"`, `expiry-time="20991231235959z"`, `expiry-time="200101010000UTC"`,
		`expiry-time="2099123"`,
	}, permitOptions...)

	// On these, tw may be stricter than sshd.
	oddOptions = []string{
		"",
		"restrict=", `restrict=""`,
		"no-restrict", "verify-required", "no-cert-authority",
		`from=""`, `from="*,"`, `from="!"`, `from=" 127.0.0.1"`, `from="127.1"`, `from="127.0.0.0/08"`,
		`from="127.0.0.[1]"`, `from="::ffff:127.0.0.1"`, `from="*,!127.0.0.0/33"`, `from="*,!2130706433"`,
		`from="*,!127.1"`, `from="*,!0x7f.0.0.1/32"`, `from="*,!127/8"`,
		`command=a`, `command="a\\"`, `command="a"b`, `command=""`,
		`environment="=a"`, `environment="a-b=c"`, `environment="a"`,
		`tunnel="x"`, `tunnel="999999999"`,
		`permitopen="127.0.0.1:+{P}"`, `permitopen="127.0.0.1:0{P}"`, `permitopen=":{P}"`, `permitopen="[*]:{P}"`,
		`permitopen="127.0.0.1:{P} "`, `permitopen="any"`, `permitopen="127.0.0.1"`,
		`permitopen="[::ffff:127.0.0.1]:{P}"`,
		`permitlisten="0"`, `permitlisten=""`,
		`expiry-time="20990230"`, `expiry-time="209912312400"`, `expiry-time="19700101Z"`, `expiry-time="20991231 "`,
	}
)

// randomKeyLine returns a line for {KEY} or {OTHER}, which has one of oddOptions if odd is set.
func randomKeyLine(random *rand.Rand, odd bool) string {
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	options := []string{pick(permitOptions...)}
	for range random.IntN(3) {
		options = append(options, pick(soundOptions...))
	}
	if odd {
		options = append(options, pick(oddOptions...))
	}
	random.Shuffle(len(options), func(a, b int) { options[a], options[b] = options[b], options[a] })
	start := pick("", "", "", "", " \t", "#")
	space := pick(" ", "\t ", " ")
	key := pick("{KEY}", "{KEY}", "{KEY} a \"b", "{KEY}\r", "{OTHER}")
	return start + strings.Join(options, ",") + space + key + "\n"
}

// randomKeyFile returns one line, or sometimes two. An odd line stands alone, because a line that only tw skips would
// let the next one count.
func randomKeyFile(random *rand.Rand, odd bool) string {
	twoLines := random.IntN(3) == 2
	file := randomKeyLine(random, odd)
	if twoLines && !odd {
		file += randomKeyLine(random, odd)
	}
	return file
}

func TestNeverMorePermissiveThanSSHD(t *testing.T) {
	sshd := twtest.StartSSHD(t, "PermitUserEnvironment yes\n")
	w, port := directWorld(t, "--authorized-keys", sshd.Keys)
	w.server.Stderr.Await(t, "skip layer 1")
	p := twtest.Echo(t).Port
	q := twtest.Echo(t).Port
	key := newKey()
	placeholders := strings.NewReplacer(
		"{P}", itoa(p),
		"{Q}", itoa(q),
		"{KEY}", sshkey.Text(key.PublicKey()),
		"{OTHER}", sshkey.Text(newKey().PublicKey()),
	)
	random := rand.New(rand.NewPCG(5, 6))
	seen := make(map[string]int)
	for i := range twtest.Size(60, 2500) {
		odd := i%2 == 1
		file := randomKeyFile(random, odd)
		twtest.Write(t, sshd.Keys, placeholders.Replace(file))
		theirs := permissions(t, sshd.Port, sshd.Account, key, p, q)
		ours := permissions(t, port, "anyone", key, p, q)
		seen[fmt.Sprint(theirs)]++

		allowsMore := slices.ContainsFunc(ours, func(right string) bool { return !slices.Contains(theirs, right) })
		disagrees := !odd && !slices.Equal(ours, theirs)
		if allowsMore || disagrees {
			t.Errorf("sshd allows %v, and tw %v, for:\n%s", theirs, ours, file)
		}
	}
	if len(seen) < 4 {
		t.Errorf("the lines gave only these answers: %v", seen)
	}
}

func TestNoKeyIsAddedUnderDotSSH(t *testing.T) {
	w := emptyWorld(t)
	key := newKey()
	file := w.path(".ssh", "authorized_keys")
	twtest.Check(t, os.Mkdir(w.path(".ssh"), 0o700))
	lines := []string{
		"# mine",
		`permitopen="127.0.0.1:9" ` + sshkey.Text(key.PublicKey()) + " ann@tw",
		sshkey.Text(newKey().PublicKey()),
		"ssh-ed25519 cut",
	}
	twtest.Write(t, file, strings.Join(lines, "\n")+"\n")
	twtest.Check(t, os.Symlink(file, w.path("link")))
	port := twtest.FreePort()
	w.server = w.serve("server", "--relay-listen", twtest.Local(w.relayPort), "--ssh-listen", twtest.Local(port),
		"--authorized-keys", "link")
	session := twtest.Must(dialSSH(t, port, "whoever", key))
	report := w.start("server", "doctor").Expect(1)
	twtest.Contains(t, report, "line 3: it opens no port", "add permitopen", "line 4: it has no whole key")

	w.tw("revoke", "user", "ann", "--yes")
	session.Wait()
	w.server.Stop()
	w.start("server", "create", "user", "bob", "--port", "9").Expect(1, "under .ssh")
	twtest.Lacks(t, twtest.Read(t, file), "@tw")
	if exists(w.path("bob.tw")) {
		t.Error("a bundle was written")
	}
}
