package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"net/http"
	"os"
	"strings"
	"testing"

	"filippo.io/age"
	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestRestoreBringsNobodyBack(t *testing.T) {
	w := newWorld(t)
	target := twtest.Echo(t).Port
	_, local := w.online("ann", target)
	stop := twtest.Stream(t, local)
	for _, name := range []string{"bob", "cy", "dee", "eve"} {
		w.createUser(name, target)
	}
	w.createLease("vendor", target)
	token := w.createToken("script")
	stray := newKey()
	w.edit(w.keysFile(), "dee@tw\n", "dee@tw\n"+sshkey.Text(stray.PublicKey())+"\n")
	key := twtest.Must(age.GenerateX25519Identity())
	twtest.Write(t, w.path("age.key"), key.String())
	w.tw("backup", "sealed", "--recipient", key.Recipient().String())
	w.start("server", "backup", "sealed").Expect(1, "exists")
	twtest.Check(t, stop())

	w.tw("revoke", "user", "bob", "--yes")
	w.tw("suspend", "user", "cy")
	w.tw("revoke", "key", w.user("eve").Fingerprint)
	w.tw("rotate", "user", "dee", "--out", "dee2.tw")
	w.start("server", "restore", "sealed", "--identity", "age.key").Expect(1, "in use")
	w.server.Kill()
	twtest.Check(t, os.RemoveAll(w.path("server")))
	w.start("server", "restore", "sealed").Expect(2, "--identity")
	twtest.Contains(t, w.tw("restore", "sealed", "--identity", "age.key"), "Suspended: 5 users", "1 line", "1 API token")
	if w.user("ann").State != access.StateSuspended {
		t.Error("ann is not suspended")
	}

	w.serve("server")
	twtest.Await(t, "ann's old client", func() bool { return twtest.Reaches(local) || w.canLogIn(w.bundle("ann")) })
	for _, name := range []string{"bob", "cy", "dee", "eve", "vendor"} {
		twtest.Lacks(t, w.keys(), name+"@tw")
		if w.canLogIn(w.bundle(name)) {
			t.Errorf("%s is back", name)
		}
	}
	if _, err := w.login(w.bundle("ann"), ssh.PublicKeys(stray)); err == nil {
		t.Error("a key that no relay can vouch for is back")
	}
	if status, _ := w.api(token, "GET", "/api/v1/users", ""); status != http.StatusUnauthorized {
		t.Error("an API token is back")
	}
	twtest.Contains(t, w.tw("show", "user", "cy"), "revoked or suspended since the backup", "tw resume user cy")
	for _, name := range []string{"dee", "eve"} {
		w.start("server", "resume", "user", name).Expect(1, "tw rotate user "+name)
	}
	w.tw("resume", "user", "cy")
	if !w.canLogIn(w.bundle("cy")) {
		t.Error("cy cannot be resumed")
	}
}

func TestRestoreWithTheBuiltInRelay(t *testing.T) {
	w := emptyWorld(t)
	w.env = []string{"TW_PASSPHRASE=open sesame", "TW_RELAY_LISTEN=" + twtest.Local(w.relayPort)}
	// The server's key file is not the usual one, and its relay's folder is a link.
	twtest.Run(t, "mkdir", "-m700", w.path("server"), w.path("elsewhere"))
	twtest.Check(t, os.Symlink(w.path("elsewhere"), w.path("server", "relay")))
	w.configure("authorized_keys = 'keys'\n")
	w.server = w.serve("server")
	w.createUser("ann", discardPort)
	w.tw("backup", "sealed", "--passphrase")
	w.tw("backup", "plain")
	w.server.Stop()
	twtest.Check(t, os.RemoveAll(w.path("server")))

	plain := twtest.Read(t, w.path("plain"))
	damaged := []string{"", "text", plain[:len(plain)/2], plain[:len(plain)-4], escapingBackup()}
	for _, bad := range damaged {
		twtest.Write(t, w.path("bad"), bad)
		w.start("server", "restore", "bad").Expect(1, "backup")
		if left := twtest.Must(os.ReadDir(w.path("server"))); len(left) > 0 {
			t.Fatal("a failed restore has left something")
		}
	}
	w.tw("restore", "sealed")
	twtest.Lacks(t, w.folderText("server"), "'keys'")
	if exists(w.path("server", "keys")) {
		t.Error("a key file in which nobody is suspended is restored")
	}
	w.serve("server")
	twtest.Lacks(t, twtest.Read(t, w.path("server", "relay", "config.json")), "ann")
	if w.canLogIn(w.bundle("ann")) {
		t.Error("a relay from the same backup has vouched for ann")
	}
	w.tw("resume", "user", "ann")
	if !w.canLogIn(w.bundle("ann")) {
		t.Error("the old bundle does not work")
	}
}

// escapingBackup returns an archive with a file whose name leads out of the folder.
func escapingBackup() string {
	var out bytes.Buffer
	packed := gzip.NewWriter(&out)
	archive := tar.NewWriter(packed)
	for _, name := range []string{"tw-backup", "../../escaped"} {
		archive.WriteHeader(&tar.Header{Name: name, Size: 1})
		archive.Write([]byte("1"))
	}
	archive.Close()
	packed.Close()
	return out.String()
}

// restore replaces a folder with its backup, and returns what the command says.
func (w *world) restore(dir string) string {
	twtest.Check(w.t, os.RemoveAll(w.path(dir)))
	return w.start(dir, "restore", dir+".backup").Expect(0)
}

func TestARelayThatMissedARevocationResumesNobody(t *testing.T) {
	w := newWorld(t)
	other := twtest.Local(twtest.FreePort())
	startOther := func() *twtest.Process {
		return w.awaitReady(w.start("other", "relay", "--listen", other), "other", ipc.Relay)
	}
	stale := startOther()
	w.tw("join", "relay", w.start("other", "create", "server", "office").Expect(0))
	w.createUser("ann", discardPort)
	w.createUser("bob", discardPort)
	w.tw("backup", "server.backup")
	stale.Stop()
	w.tw("revoke", "user", "bob", "--yes")
	w.server.Stop()
	w.relay.Stop()
	w.restore("server")

	startOther()
	w.serve("server", "--relay-listen", twtest.Local(twtest.FreePort())) // A built-in relay vouches for nobody.
	twtest.Await(t, "the stale relay", func() bool { return w.status("server", ipc.Server).Links[1].Linked })
	twtest.Lacks(t, w.keys(), "@tw")
	w.startRelay()
	twtest.Await(t, "ann", func() bool { return w.canLogIn(w.bundle("ann")) })
	twtest.Lacks(t, w.keys(), "bob")
	twtest.Lacks(t, w.tw("list", "events", "--user", "bob"), "user_resumed")
}

func TestARestoredRelayVouchesForNobody(t *testing.T) {
	w := newWorld(t)
	w.createUser("ann", discardPort)
	w.createUser("bob", discardPort)
	unused := w.code("spare")
	w.tw("backup", "server.backup")
	w.start("relay", "backup", "relay.backup").Expect(0)
	w.tw("revoke", "user", "bob", "--yes")
	w.createUser("cy", discardPort)
	w.relay.Stop()

	// The server's state is newer, so it corrects the roster.
	twtest.Contains(t, w.restore("relay"), "as at the backup: office.")
	w.startRelay()
	twtest.Await(t, "the current roster", func() bool {
		hasBob := strings.Contains(w.roster(), "bob")
		markedRestored := strings.Contains(twtest.Read(t, w.path("relay", "relay", "state.json")), "restored")
		return !hasBob && !markedRestored && w.canLogIn(w.bundle("cy"))
	})
	w.start("spare", "serve", "--join", unused).Expect(1, "does not know this server")

	// A server that is restored as well cannot correct it.
	w.server.Stop()
	w.relay.Stop()
	w.restore("server")
	w.restore("relay")
	w.startRelay()
	w.serve("server")
	twtest.Lacks(t, w.keys(), "@tw")
	w.tw("resume", "user", "ann")
	if !w.canLogIn(w.bundle("ann")) || w.canLogIn(w.bundle("bob")) {
		t.Error("ann alone should be back")
	}
}

func TestRestoreKnowsWhoseRightsHaveChanged(t *testing.T) {
	w := newWorld(t)
	for _, name := range []string{"ann", "bob", "cy"} {
		w.createUser(name, discardPort, 22)
	}
	w.tw("backup", "server.backup")
	w.edit(w.keysFile(), w.keyLine("cy"), `from="127.0.0.1",`+w.keyLine("cy"))
	twtest.Await(t, "the edit to be seen", func() bool { return len(w.events("--kind", "key_line_changed")) == 1 })
	w.tw("edit", "user", "bob", "--remove-port", "22")
	w.server.Kill()
	w.relay.Stop()
	w.startRelay()

	w.restore("server")
	w.server = w.serve("server")
	twtest.Await(t, "ann", func() bool { return w.canLogIn(w.bundle("ann")) })
	twtest.Lacks(t, w.keys(), "bob@tw", "cy@tw")
	w.start("server", "list", "users").Expect(0, "bob: their rights have changed", "cy: their rights have changed")
	w.server.Stop()

	twtest.Check(t, os.RemoveAll(w.path("server")))
	w.tw("restore", "server.backup", "--keep-suspended")
	w.serve("server")
	twtest.Lacks(t, w.keys(), "@tw")
}

func TestABackupGoesToStdout(t *testing.T) {
	w := builtInWorld(t)
	w.createUser("ann", discardPort)
	for i, name := range []string{"-", "/dev/stdout"} {
		twtest.Write(t, w.path("piped.backup"), w.tw("backup", name, "--json"))
		twtest.Contains(t, w.start("copy"+itoa(i), "restore", "piped.backup").Expect(0), "Restored")
	}
}
