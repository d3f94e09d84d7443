//go:build unix

package main

import (
	"database/sql"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
)

// A breakage breaks one thing that ending access must do without. It returns what repairs it, or nil.
type breakage struct {
	name      string
	smallDisk bool
	breakIt   func(w *world) (repair func())
	// exit is 1 where nothing can be stored, so that the command must not claim success.
	exit int
}

var breakages = []breakage{
	{name: "settings", breakIt: func(w *world) func() {
		w.configure("log_level = debug\n")
		return func() { w.configure("") }
	}},
	{name: "damaged database", breakIt: func(w *world) func() {
		for _, name := range []string{serverdb.File, serverdb.File + "-wal"} {
			size := len(twtest.Read(w.t, w.path("server", name)))
			twtest.Write(w.t, w.path("server", name), strings.Repeat("junk", size/4))
		}
		return nil
	}},
	{name: "deleted database", breakIt: func(w *world) func() {
		twtest.Check(w.t, os.Remove(w.path("server", serverdb.File)))
		return nil
	}},
	{name: "busy database", breakIt: func(w *world) func() {
		db := twtest.Must(sql.Open("sqlite", w.path("server", serverdb.File)+"?_txlock=immediate&_pragma=busy_timeout(10000)"))
		w.t.Cleanup(func() { db.Close() })
		tx := twtest.Must(db.Begin())
		return func() { twtest.Check(w.t, tx.Rollback()) }
	}},
	{name: "full disk", smallDisk: true, breakIt: func(w *world) func() {
		twtest.Check(w.t, os.Remove(w.path("server", ".reserve")))
		w.fillDisk()
		return func() { twtest.Check(w.t, os.Remove(w.path("server", "filler"))) }
	}},
	{name: "nothing can be written", exit: 1, breakIt: func(w *world) func() {
		paths := []string{w.path("server"), w.path("server", "pending"), w.keysFile()}
		if exec.Command("chattr", append([]string{"+i"}, paths...)...).Run() != nil {
			w.t.Skip("this account may not make files immutable")
		}
		repair := func() { twtest.Run(w.t, "chattr", append([]string{"-i"}, paths...)...) }
		w.t.Cleanup(repair)
		return repair
	}},
	{name: "frozen relay", breakIt: func(w *world) func() {
		w.relay.Signal(syscall.SIGSTOP)
		w.t.Cleanup(func() { w.relay.Signal(syscall.SIGCONT) })
		return func() { w.relay.Signal(syscall.SIGCONT) }
	}},
	{name: "stuck command", breakIt: func(w *world) func() {
		unlock := twtest.Must(safefile.Lock(w.t.Context(), w.path("server", access.LockFile)))
		w.t.Cleanup(unlock)
		return unlock
	}},
}

// The users come in at ssh_listen, so that the server alone has to cut them. Its log is a pipe that nobody reads.
func TestAccessEndsWhateverIsBroken(t *testing.T) {
	t.Parallel()
	for _, b := range breakages {
		t.Run(b.name, func(t *testing.T) { testEndingAccess(t, b) })
	}
}

func testEndingAccess(t *testing.T, b breakage) {
	w := emptyWorld(t)
	if b.smallDisk {
		w.mountSmallDisk()
	}
	w.startRelay()
	port := twtest.FreePort()
	_, log := fullPipe(t)
	w.server = w.startInto(log, "server", ipc.Server, "serve", "--join", w.code("office"), "--ssh-listen", twtest.Local(port))
	target := twtest.Echo(t).Port

	keys := make(map[string]ssh.Signer)
	for _, name := range []string{"stays", "revoked", "suspended", "lost"} {
		w.createUser(name, target)
		keys[name] = signer(w.bundle(name))
	}
	w.createLease("vendor", target)
	keys["vendor"] = signer(w.bundle("vendor"))
	w.keygen("ca")
	w.keygen("id")
	w.tw("create", "authority", "ca.pub", "--port", itoa(target))
	keys["certified"] = w.certify("-n", "certified")
	token := w.createToken("script")
	forwards := make(map[string]net.Conn)
	for name, key := range keys {
		forwards[name] = twtest.Must(twtest.Must(dialSSH(t, port, name, key)).Dial("tcp", twtest.Local(target)))
	}
	expectOut := func(name string) {
		t.Helper()
		if _, err := dialSSH(t, port, name, keys[name]); err == nil || twtest.Ping(forwards[name]) == nil {
			t.Errorf("%s is still in", name)
		}
	}

	repair := b.breakIt(w)
	running := make(map[string]*twtest.Process)
	for name, command := range map[string]string{
		"revoked":   "revoke user revoked --yes",
		"suspended": "suspend user suspended",
		"lost":      "revoke key " + sshkey.Fingerprint(keys["lost"].PublicKey()),
		"vendor":    "revoke lease vendor",
		"certified": "revoke authority ca.pub",
	} {
		running[name] = w.start("server", strings.Fields(command)...)
	}
	for name, command := range running {
		command.Expect(b.exit)
		expectOut(name)
	}
	twtest.Check(t, twtest.Ping(forwards["stays"]))
	w.start("server", "revoke", "token", "script").Wait()
	if status, _ := w.api(token, "GET", "/api/v1/users", ""); status == http.StatusOK {
		t.Error("the token still works")
	}
	if b.exit == 0 {
		accesstest.Equal(t, "working lines", len(authkeys.Parse([]byte(w.keys())).Entries()), 2)
	}
	if repair == nil {
		w.start("server", "status").Expect(1, "database")
		return
	}

	repair()
	twtest.Await(t, "the records", func() bool {
		return len(twtest.Must(os.ReadDir(w.path("server", "pending")))) == 0 && !strings.Contains(w.keys(), "cert-authority ")
	})
	for _, name := range []string{"revoked", "suspended", "vendor"} {
		w.awaitOffRoster(`"` + name + `"`)
	}
	for name := range running {
		expectOut(name)
	}
	w.tw("resume", "user", "suspended")
	twtest.Must(dialSSH(t, port, "suspended", keys["suspended"]))
}

func TestAnUnknownKeyFileIsNoSuccess(t *testing.T) {
	w := emptyWorld(t)
	w.serve("server", "--relay-listen", twtest.Local(w.relayPort), "--authorized-keys", "keys").Stop()
	w.createUser("ann", discardPort)
	w.createUser("bob", discardPort)
	twtest.Write(t, w.path("server", serverdb.File), "junk")
	w.tw("revoke", "user", "ann", "--yes")
	twtest.Lacks(t, twtest.Read(t, w.path("keys")), "ann@tw")
	w.start("server", "revoke", "user", "typo", "--yes").Expect(1, "has no key line or session")
	w.start("server", "revoke", "lease", "bob").Expect(1, "no lease's key line")
	w.start("server", "list", "users").Expect(1, `repeat the revocation of "ann"`)

	twtest.Check(t, os.Remove(w.path("server", ".key-file"))) // The first release wrote none.
	w.start("server", "revoke", "user", "bob", "--yes").Expect(1, "which key file")
}

func TestAServerThatHasLostItsRecordsDoesNotStart(t *testing.T) {
	w := builtInWorld(t)
	w.server.Stop()
	twtest.Write(t, w.path("server", serverdb.File), "")
	w.start("server", "list", "users").Expect(1, "tw restore")
	w.start("server", "serve").Expect(1, "empty or missing", "tw restore")
	twtest.Check(t, os.Remove(w.path("server", serverdb.File)))
	w.start("server", "serve").Expect(1, "empty or missing", "tw restore")
}

func TestStatusIsHonest(t *testing.T) {
	w := newWorld(t)
	w.createUser("ann", discardPort)
	repair := accesstest.Obstruct(t, w.keysFile())
	w.start("server", "status").Expect(1, "nobody can log in", "authorized_keys")
	repair()

	keys := w.keys()
	twtest.Check(t, os.Remove(w.keysFile()))
	w.start("server", "status").Expect(1, "authorized_keys is missing")
	twtest.Write(t, w.keysFile(), keys+"not a key\n")
	twtest.Await(t, "the server", func() bool { return w.status("server", ipc.Server).Ready })
	w.start("server", "status").Expect(0, "line 2, grants nothing")

	for line, status := range map[string]int{"usr ann": 1, "anne": 1, "user anne": 0} {
		twtest.Write(t, w.path("server", "revoked"), line)
		w.start("server", "status").Expect(status, "revoked, line 1")
	}
	twtest.Write(t, w.path("server", "revoked"), "\nusr ann")
	w.server.Stderr.Await(t, "line 2, is not understood")
	w.start("server", "doctor").Expect(1, "line 2")
}

func TestBundleToAStream(t *testing.T) {
	w := newWorld(t)
	for name, out := range map[string]string{"ann": "-", "bob": "/dev/stdout"} {
		text := w.start("server", "create", "user", name, "--port", "9", "--out", out).Expect(0, "Created user")
		if !w.canLogIn(twtest.Must(bundle.Parse([]byte(text)))) {
			t.Errorf("the bundle from --out %s does not work", out)
		}
	}
	w.expectFiles("*.tw*")

	// While nobody reads the pipe, other commands go on.
	twtest.Check(t, syscall.Mkfifo(w.path("pipe"), 0o600))
	waiting := w.start("server", "rotate", "user", "ann", "--out", "pipe")
	twtest.Await(t, "the rotation", func() bool { return len(w.events("--kind", "user_rotated")) == 1 })
	w.createUser("cy", discardPort)
	text := twtest.Read(t, w.path("pipe"))
	waiting.Expect(0)
	if !w.canLogIn(twtest.Must(bundle.Parse([]byte(text)))) {
		t.Error("the bundle from the pipe does not work")
	}
}

func TestAGrantOfTwsOwnPortWarns(t *testing.T) {
	w := builtInWorld(t)
	w.start("server", "create", "user", "ann", "--port", itoa(w.relayPort-1)+"-"+itoa(w.relayPort+1)).Expect(0, "tw's own")
	w.start("server", "edit", "user", "ann", "--account", "deploy").Expect(0, "allow_accounts is not set")
}
