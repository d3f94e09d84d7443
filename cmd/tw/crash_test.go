package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/fsnotify/fsnotify"
	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestFiftyCreatesAtOnce(t *testing.T) {
	w := newWorld(t)
	twtest.Write(t, w.keysFile(), "# kept by hand\n")
	var all []*twtest.Process
	for i := range 50 {
		all = append(all, w.start("server", "create", "user", "u"+itoa(i), "--port", "5432"))
	}
	for _, p := range all {
		p.Expect(0)
	}
	if keys := twtest.Read(t, w.keysFile()); strings.Count(keys, "\n") != 51 || !strings.HasPrefix(keys, "# kept by hand\n") {
		t.Fatalf("lines were lost:\n%s", keys)
	}
	for i := range 50 {
		twtest.Await(t, "a login", func() bool { return w.canLogIn(w.bundle("u" + itoa(i))) })
	}
}

// killMidway runs a command, and kills it or the server at a random one of its changes to the disk.
func (w *world) killMidway(random *rand.Rand, args ...string) (confirmed bool) {
	watcher := twtest.Must(fsnotify.NewWatcher())
	defer watcher.Close()
	twtest.Check(w.t, watcher.Add(w.root))
	twtest.Check(w.t, watcher.Add(w.path("server")))
	p := w.start("server", args...)
	for changes := random.IntN(14); changes >= 0 && p.Running(); {
		select {
		case <-watcher.Events:
			changes--
		case <-time.After(20 * time.Millisecond):
		}
	}
	p.Signal(os.Kill)
	if random.IntN(4) == 0 {
		w.server.Kill()
		defer func() { w.server = w.serve("server") }()
	}
	return p.Wait() == 0
}

func TestKilledMidway(t *testing.T) {
	w := newWorld(t)
	random, seen := rand.New(rand.NewPCG(1, 2)), make(map[string]int)
	for i := range twtest.Size(8, 150) {
		name := "u" + itoa(i)
		create, revoke := []string{"create", "user", name, "--port", "5432"}, []string{"revoke", "user", name, "--yes"}

		confirmed := w.killMidway(random, create...)
		keys, _ := os.ReadFile(w.keysFile())
		granted := strings.Contains(string(keys), " "+name+"@tw\n")
		if seen[fmt.Sprint("create left a key: ", granted)]++; !granted {
			if _, err := os.Stat(w.path(name + ".tw")); confirmed || err == nil && w.canLogIn(w.bundle(name)) {
				t.Fatalf("%s has no key line, yet was confirmed or logs in", name)
			}
			w.tw(create...)
		}
		b := w.bundle(name)
		twtest.Await(t, name+" to be whole", func() bool { return w.canLogIn(b) })
		if u := w.user(name); u.State != access.StateActive || u.ByHand {
			t.Fatalf("half made: %+v", u)
		}

		confirmed = w.killMidway(random, revoke...)
		gone := w.keyLine(name) == ""
		if seen[fmt.Sprint("revoke removed the key: ", gone)]++; confirmed && !gone || gone && w.canLogIn(b) {
			t.Fatalf("%s is revoked, yet has a key or logs in", name)
		}
		w.start("server", revoke...).Wait()
		twtest.Await(t, "the UUID to go", func() bool { return !strings.Contains(twtest.Read(t, w.rosterFile()), b.UUID.String()) })
	}
	w.server.Kill()
	w.server = w.serve("server")
	twtest.Lacks(t, twtest.Read(t, w.keysFile())+twtest.Read(t, w.rosterFile())+w.tw("list", "users"), "@tw", "email", "NAME")
	t.Log(seen)
}

// smallWorld is newWorld with a server whose disk is small.
func smallWorld(t *testing.T) *world {
	w := emptyWorld(t)
	twtest.Check(t, os.Mkdir(w.path("server"), 0o700))
	if exec.Command("mount", "-t", "tmpfs", "-o", "size=8m,mode=700", "tmpfs", w.path("server")).Run() != nil {
		t.Skip("this account may not mount a small file system")
	}
	t.Cleanup(func() { exec.Command("umount", "--lazy", w.path("server")).Run() })
	w.startRelay()
	w.server = w.join("server", "office")
	return w
}

func (w *world) fillDisk() {
	if os.WriteFile(w.path("server", "filler"), make([]byte, 8<<20), 0o600) == nil {
		w.t.Fatal("the disk is not full")
	}
}

func TestRevokingOnAFullDisk(t *testing.T) {
	w, target := smallWorld(t), twtest.Echo(t).Port
	_, stays := w.online("ann", target)
	client, goes := w.online("bob", target)
	stop, conn := twtest.Stream(t, stays), twtest.Dial(t, goes)
	twtest.Check(t, twtest.Ping(conn))
	twtest.Check(t, os.Remove(w.path("server", ".reserve"))) // as after an earlier revocation
	w.fillDisk()
	before := twtest.Read(t, w.keysFile())
	if w.start("server", "create", "user", "cy", "--port", "9").Expect(1, "disk is full"); twtest.Read(t, w.keysFile()) != before {
		t.Error("the key file has changed")
	}
	w.start("server", "revoke", "user", "bob", "--yes").Wait()
	if twtest.Ping(conn) == nil || w.canLogIn(w.bundle("bob")) || !w.canLogIn(w.bundle("ann")) {
		t.Error("bob alone should be out")
	}
	client.Expect(1)
	twtest.Check(t, stop())
	twtest.Check(t, os.Remove(w.path("server", "filler")))
	w.tw("revoke", "user", "bob", "--yes")
	twtest.Lacks(t, twtest.Read(t, w.rosterFile()), "bob")
}

// A key is barred in a file that must grow, and a stopped server's database needs room to open.
func TestBarringOnAFullDisk(t *testing.T) {
	for _, running := range []bool{true, false} {
		t.Run(fmt.Sprint("running ", running), func(t *testing.T) {
			w := smallWorld(t)
			w.createUser("ann", 9)
			if !running {
				w.server.Stop()
			}
			w.fillDisk()
			fingerprint := ssh.FingerprintSHA256(signer(w.bundle("ann")).PublicKey())
			w.start("server", "revoke", "key", fingerprint).Wait()
			twtest.Contains(t, twtest.Read(t, w.path("server", "revoked")), fingerprint)
		})
	}
}
