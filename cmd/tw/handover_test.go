package main

import (
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

func (w *world) invite(args ...string) string {
	w.t.Helper()
	return decode[handed](w.t, w.tw(append(args, "--invite", "--json")...)).Invite
}

// asInvited returns what login needs in order to come under an invite's UUID.
func (w *world) asInvited(invite string) (*bundle.Bundle, codes.Invite) {
	code := twtest.Must(codes.ParseInvite(invite))
	return &bundle.Bundle{UUID: code.UUID, Relays: code.Relays, HostKey: twtest.Must(sshkey.Load(w.path("server", sshkey.HostKeyFile))).PublicKey()}, code
}

func TestInvites(t *testing.T) {
	w := newWorld(t)
	echo, local := twtest.Echo(t), twtest.FreePort()
	w.createUser("bob", echo.Port)
	invite := w.invite("create", "user", "ann", "--port", fmt.Sprintf("%d:%d", local, echo.Port))
	via, code := w.asInvited(invite)
	twtest.Lacks(t, w.folderText("relay")+w.folderText("server"), code.Secret)
	if u := w.user("ann"); u.State != access.StateInvited || w.keyLine("ann") != "" || len(u.Pending) > 0 {
		t.Fatalf("before enrolling: %+v", u)
	}

	// The relay has the UUID. With it, even a listed key reaches nothing, and a guessed secret enrols nothing.
	w.edit(w.keysFile(), " bob@tw", "")
	c := twtest.Must(w.login(via, ssh.PublicKeys(signer(w.bundle("bob")))))
	if _, err := c.Dial("tcp", twtest.Local(echo.Port)); err == nil {
		t.Error("an invite's UUID carried a forward")
	}
	for secret, key := range map[string]ssh.Signer{"guess": newKey(), code.Secret: signer(w.bundle("bob"))} {
		if ok, _, _ := twtest.Must(w.login(via, ssh.PublicKeys(key))).SendRequest(tunnel.RequestEnrol, true, []byte(secret)); ok {
			t.Fatal("a guess, or another user's key, was enrolled")
		}
	}
	impostor := code
	impostor.HostKey = sshkey.Fingerprint(newKey().PublicKey())
	w.start("fooled", "connect", impostor.String()).Expect(1, "host key has changed")

	// Two machines race, one with the line as a mail program has wrapped it.
	dirs := []string{"one", "two"}
	racers := []*twtest.Process{w.start("one", "connect", invite), w.start("two", "connect", "> "+invite[:70], "> "+invite[70:]+".")}
	twtest.Await(t, "one to lose", func() bool { return !racers[0].Running() || !racers[1].Running() })
	if racers[1].Running() {
		slices.Reverse(racers)
		slices.Reverse(dirs)
	}
	racers[1].Expect(1, "invite", "tw rotate user")
	w.awaitReady(racers[0], dirs[0], ipc.Client)
	twtest.Check(t, twtest.Ping(twtest.Dial(t, local)))
	twtest.Await(t, "the invite's UUID to go", func() bool { return !strings.Contains(twtest.Read(t, w.rosterFile()), code.UUID.String()) })
	saved := twtest.Must(bundle.Load(w.path(dirs[0], "bundles", "ann.tw")))
	twtest.Lacks(t, w.folderText("server"), strings.Split(string(saved.PrivateKey), "\n")[3])
	for _, again := range [][]string{{"connect"}, {"connect", "ann"}, {"connect", invite}} {
		racers[0].Stop()
		racers[0] = w.awaitReady(w.start(dirs[0], again...), dirs[0], ipc.Client)
	}

	// The answer is lost: this machine has made its key, and the server has taken it.
	invite = w.invite("rotate", "user", "ann")
	racers[0].Expect(1, "replaced")
	via, code = w.asInvited(invite)
	key := twtest.Must(sshkey.LoadOrMake(w.path(dirs[0], "bundles", "enrolling-"+cred.HashSecret(code.Secret)[:16])))
	if ok, _, err := twtest.Must(w.login(via, ssh.PublicKeys(key))).SendRequest(tunnel.RequestEnrol, true, []byte(code.Secret)); !ok {
		t.Fatal(err)
	}
	w.start("late", "connect", invite).Expect(1, "another machine has used this invite")
	w.awaitReady(w.start(dirs[0], "connect", invite), dirs[0], ipc.Client)

	// Asking again does not bring back a line that the operator has deleted.
	via, code = w.asInvited(w.invite("create", "user", "dee", "--port", "9"))
	key = newKey()
	for _, want := range []bool{true, false} {
		if ok, _, _ := twtest.Must(w.login(via, ssh.PublicKeys(key))).SendRequest(tunnel.RequestEnrol, true, []byte(code.Secret)); ok != want {
			t.Fatalf("enrolled: %v", ok)
		} else if ok {
			w.edit(w.keysFile(), w.keyLine("dee"), "")
		}
	}

	lapsing := w.invite("create", "user", "cy", "--port", "9", "--invite-for", "1s")
	_, code = w.asInvited(lapsing)
	twtest.Await(t, "the lapse", func() bool { return !strings.Contains(twtest.Read(t, w.rosterFile()), code.UUID.String()) })
	w.start("cy", "connect", lapsing).Expect(1, "lapsed")
	twtest.Contains(t, w.tw("list", "users"), "invite lapsed")
}

// A token signs as a FIDO security key does (OpenSSH's PROTOCOL.u2f), since the tests have no hardware.
type token struct {
	agent.Agent
	private ed25519.PrivateKey
	flags   byte
}

func (k token) public() ssh.PublicKey {
	return twtest.Must(ssh.ParsePublicKey(ssh.Marshal(struct {
		Kind string
		Key  []byte
		App  string
	}{ssh.KeyAlgoSKED25519, k.private[32:], "ssh:"})))
}

func (k token) List() ([]*agent.Key, error) {
	return []*agent.Key{{Format: ssh.KeyAlgoSKED25519, Blob: k.public().Marshal()}}, nil
}

func (k token) Sign(_ ssh.PublicKey, data []byte) (*ssh.Signature, error) {
	app, message, trailer := sha256.Sum256([]byte("ssh:")), sha256.Sum256(data), []byte{k.flags, 0, 0, 0, 1}
	return &ssh.Signature{Format: ssh.KeyAlgoSKED25519, Blob: ed25519.Sign(k.private, slices.Concat(app[:], trailer, message[:])), Rest: trailer}, nil
}

func TestTheUsersOwnKey(t *testing.T) {
	w := newWorld(t)
	port := fmt.Sprintf("%d:%d", twtest.FreePort(), twtest.Echo(t).Port)
	twtest.Run(t, "ssh-keygen", "-q", "-t", "ed25519", "-N", "open sesame", "-f", w.path("id"))
	twtest.Write(t, w.path("putty.pub"), strings.ReplaceAll(twtest.Run(t, "ssh-keygen", "-e", "-f", w.path("id.pub")), "\n", "\r\n"))
	w.start("server", "create", "user", "ann", "--port", port, "--key", "id").Expect(1, "this is a private key; nothing was stored")
	w.tw("create", "user", "ann", "--port", port, "--key", "putty.pub")
	w.start("server", "create", "user", "bob", "--port", port, "--key", "id.pub").Expect(1, "a user with that key exists already (ann)")
	twtest.Lacks(t, twtest.Read(t, w.path("ann.tw"))+w.folderText("server"), strings.Split(twtest.Read(t, w.path("id")), "\n")[3])

	nothing := []string{"HOME=" + w.root, "SSH_AUTH_SOCK=" + w.path("agent")}
	w.env = nothing
	w.start("ann", "connect", "ann.tw").Expect(1, "is not at hand", "--identity")
	w.env = append(slices.Clip(nothing), "TW_PASSPHRASE=wrong")
	w.start("ann", "connect", "ann.tw", "--identity", "id").Expect(1, "passphrase of id is wrong")
	w.env = append(slices.Clip(nothing), "TW_PASSPHRASE=open sesame")
	w.connect("ann", "--identity", "id").Stop()

	twtest.Start(t, exec.Command(twtest.Need(t, "ssh-agent"), "-D", "-a", w.path("agent"))).Stdout.Await(t, "Agent pid")
	twtest.Run(t, "ssh-keygen", "-q", "-p", "-P", "open sesame", "-N", "", "-f", w.path("id"))
	add := exec.Command(twtest.Need(t, "ssh-add"), w.path("id"))
	add.Env, w.env = nothing, nothing
	twtest.Start(t, add).Expect(0)
	w.connect("ann").Stop()

	_, private, _ := ed25519.GenerateKey(nil)
	twtest.Write(t, w.path("sk.pub"), sshkey.Text(token{private: private}.public()))
	w.tw("rotate", "user", "ann", "--key", "sk.pub")
	for name, touched := range map[string]byte{"touched": 1, "untouched": 0} {
		l := twtest.Must(net.Listen("unix", w.path(name)))
		defer l.Close()
		go func() {
			for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
				go agent.ServeAgent(token{private: private, flags: touched}, conn)
			}
		}()
	}
	w.env = []string{"SSH_AUTH_SOCK=" + w.path("touched")}
	w.connect("ann").Stop()
	w.env = []string{"SSH_AUTH_SOCK=" + w.path("untouched")}
	untouched := w.start("ann", "connect", "ann.tw")
	untouched.Stderr.Await(t, "SSH handshake")
	w.edit(w.keysFile(), "permitopen", "no-touch-required,permitopen")
	w.awaitReady(untouched, "ann", ipc.Client).Stop()

	w.env = []string{"TW_PASSPHRASE=hunter2"}
	w.tw("rotate", "user", "ann", "--passphrase")
	if _, err := sshkey.Parse(w.bundle("ann").PrivateKey); err == nil {
		t.Error("the bundle's key is not protected")
	}
	w.connect("ann")
}

func TestSeveralBundles(t *testing.T) {
	w := newWorld(t)
	w.join("lab", "lab")
	echo, there := twtest.Echo(t).Port, twtest.FreePort()
	here := w.createUser("ann", echo)[0]
	w.start("lab", "create", "user", "ann", "--port", fmt.Sprintf("%d:%d", there, echo), "--out", "lab.tw").Expect(0)
	w.start("laptop", "connect").Expect(2, "no bundle has been used")
	w.awaitReady(w.start("laptop", "connect", "ann.tw"), "laptop", ipc.Client).Stop()
	second := w.start("laptop", "connect", "lab.tw")
	second.Stdout.Await(t, "Connected")
	second.Stop()
	twtest.Check(t, os.Remove(w.path("ann.tw")))
	w.start("laptop", "connect").Expect(2, "name one of: ann.lab, ann")

	both := w.start("laptop", "connect", "office", "ann.lab")
	twtest.Await(t, "both", func() bool { return strings.Count(w.start("laptop", "list", "bundles").Expect(0), "connected") == 2 })
	w.tw("revoke", "user", "ann", "--yes")
	both.Stderr.Await(t, "access was revoked")
	if !twtest.Reaches(there) || twtest.Reaches(here) {
		t.Error("only the revoked bundle should stop")
	}
	w.start("laptop", "forget", "bundle", "ann").Expect(0)
	twtest.Lacks(t, w.start("laptop", "list", "bundles").Expect(0), "office")
}

// copyEveryWay moves data with scp, rsync and git to the host "box" of an ssh_config.
func (w *world) copyEveryWay(config string) {
	t := w.t
	dir := t.TempDir()
	twtest.Write(t, dir+"/config", config)
	data := string(twtest.Must(io.ReadAll(twtest.Noise(1, 3<<20))))
	twtest.Write(t, dir+"/data", data)
	script := exec.Command("sh", "-ec", `
		scp -F config data box:"$PWD/by-scp"
		rsync -e 'ssh -F config' box:"$PWD/by-scp" by-rsync
		git init -q there && cp by-rsync there/data && git -C there add . && git -C there -c user.name=t -c user.email=t@example.com commit -qm data
		GIT_SSH_COMMAND="ssh -F $PWD/config" git clone -q box:"$PWD/there" here`)
	script.Dir = dir
	twtest.Need(t, "rsync")
	twtest.Start(t, script).Expect(0)
	if twtest.Read(t, dir+"/here/data") != data {
		t.Error("the copy differs")
	}
}

func TestStockTools(t *testing.T) {
	w, sshd := newWorld(t), twtest.StartSSHD(t, "")
	echo := twtest.Echo(t).Port
	local := w.createUser("ann", sshd.Port, echo)
	box := "Host box\nHostName 127.0.0.1\nPort " + itoa(sshd.Port) + "\n" + strings.ReplaceAll(strings.Join(sshd.Options(), "\n"), "-o\n", "") + "\n"

	stdio := w.command("ann", "stdio", "ann.tw", itoa(echo))
	stdio.Stdin = strings.NewReader("there and back")
	twtest.Contains(t, twtest.Start(t, stdio).Expect(0), "there and back")
	w.start("ann", "stdio", "9").Expect(1, "port 9: it is not among this user's ports")
	w.copyEveryWay(box + "ProxyCommand tw stdio --dir " + w.path("ann") + " %p\n")
	args := slices.Concat([]string{"ssh", sshd.Account + "@ann", "-p", itoa(sshd.Port)}, sshd.Options(), []string{"--", "echo $((6*7)); exit 3"})
	twtest.Contains(t, w.start("ann", args...).Expect(3), "42")

	via := twtest.Local(twtest.FreePort())
	twtest.Write(t, w.path("xray.json"), w.start("ann", "export", "xray-config", "--via", via).Expect(0))
	twtest.Write(t, w.path("config"), w.start("ann", "export", "ssh-config", "--via", via).Expect(0))
	twtest.Start(t, exec.Command(twtest.Tool(t, "github.com/xtls/xray-core/main"), "run", "-c", w.path("xray.json"))).Stdout.Await(t, "started")
	twtest.Start(t, exec.Command("ssh", "-F", w.path("config"), "-N", "office-tw"))
	twtest.Await(t, "the exported forward", func() bool { return twtest.Reaches(local[1]) })
	w.copyEveryWay(twtest.Read(t, w.path("config")) + box + "ProxyJump office-tw\n")
}
