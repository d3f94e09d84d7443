package main

import (
	"crypto/ed25519"
	"crypto/sha256"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// A securityKey is an SSH agent that signs as a FIDO security key does (OpenSSH's PROTOCOL.u2f), since the tests have
// no hardware.
type securityKey struct {
	agent.Agent
	private ed25519.PrivateKey
	flags   byte
}

const (
	securityKeyApp = "ssh:"
	userPresent    = 1 // This flag says that the key was touched.
)

func (k securityKey) public() ssh.PublicKey {
	wire := struct {
		Kind string
		Key  []byte
		App  string
	}{
		Kind: ssh.KeyAlgoSKED25519,
		Key:  k.private.Public().(ed25519.PublicKey),
		App:  securityKeyApp,
	}
	return twtest.Must(ssh.ParsePublicKey(ssh.Marshal(wire)))
}

func (k securityKey) List() ([]*agent.Key, error) {
	return []*agent.Key{{Format: ssh.KeyAlgoSKED25519, Blob: k.public().Marshal()}}, nil
}

func (k securityKey) Sign(_ ssh.PublicKey, data []byte) (*ssh.Signature, error) {
	app := sha256.Sum256([]byte(securityKeyApp))
	message := sha256.Sum256(data)
	flagsAndCounter := []byte{k.flags, 0, 0, 0, 1}
	blob := ed25519.Sign(k.private, slices.Concat(app[:], flagsAndCounter, message[:]))
	return &ssh.Signature{Format: ssh.KeyAlgoSKED25519, Blob: blob, Rest: flagsAndCounter}, nil
}

// listen serves the agent at a socket until the test ends.
func (k securityKey) listen(t *testing.T, socket string) {
	l := twtest.Must(net.Listen("unix", socket))
	t.Cleanup(func() { l.Close() })
	go func() {
		for {
			conn, err := l.Accept()
			if err != nil {
				return
			}
			go agent.ServeAgent(k, conn)
		}
	}()
}

func TestTheUsersOwnKey(t *testing.T) {
	w := newWorld(t)
	port := portPair(twtest.FreePort(), twtest.Echo(t).Port)
	twtest.Run(t, "ssh-keygen", "-q", "-t", "ed25519", "-N", "open sesame", "-f", w.path("id"))
	exported := twtest.Run(t, "ssh-keygen", "-e", "-f", w.path("id.pub"))
	twtest.Write(t, w.path("putty.pub"), strings.ReplaceAll(exported, "\n", "\r\n"))
	w.start("server", "create", "user", "ann", "--port", port, "--key", "id").
		Expect(1, "this is a private key; nothing was stored")
	w.tw("create", "user", "ann", "--port", port, "--key", "putty.pub")
	w.start("server", "create", "user", "bob", "--port", port, "--key", "id.pub").
		Expect(1, "a user with that key exists already (ann)")
	twtest.Lacks(t, twtest.Read(t, w.path("ann.tw"))+w.folderText("server"), keyBody(twtest.Read(t, w.path("id"))))

	noKeys := []string{"HOME=" + w.root, "SSH_AUTH_SOCK=" + w.path("agent")}
	w.env = noKeys
	w.start("ann", "connect", "ann.tw").Expect(1, "is not at hand", "--identity")
	w.env = append(slices.Clip(noKeys), "TW_PASSPHRASE=wrong")
	w.start("ann", "connect", "ann.tw", "--identity", "id").Expect(1, "passphrase of id is wrong")
	w.env = append(slices.Clip(noKeys), "TW_PASSPHRASE=open sesame")
	w.connect("ann", "--identity", "id").Stop()

	twtest.Start(t, exec.Command(twtest.Need(t, "ssh-agent"), "-D", "-a", w.path("agent"))).Stdout.Await(t, "Agent pid")
	twtest.Run(t, "ssh-keygen", "-q", "-p", "-P", "open sesame", "-N", "", "-f", w.path("id"))
	add := exec.Command(twtest.Need(t, "ssh-add"), w.path("id"))
	add.Env = noKeys
	w.env = noKeys
	twtest.Start(t, add).Expect(0)
	w.connect("ann").Stop()

	_, private, _ := ed25519.GenerateKey(nil)
	twtest.Write(t, w.path("sk.pub"), sshkey.Text(securityKey{private: private}.public()))
	w.tw("rotate", "user", "ann", "--key", "sk.pub")
	securityKey{private: private, flags: userPresent}.listen(t, w.path("touched"))
	securityKey{private: private}.listen(t, w.path("untouched"))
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
	echo := twtest.Echo(t).Port
	there := twtest.FreePort()
	here := w.createUser("ann", echo)[0]
	w.start("lab", "create", "user", "ann", "--port", portPair(there, echo), "--out", "lab.tw").Expect(0)
	w.start("laptop", "connect").Expect(2, "no bundle has been used")
	w.awaitReady(w.start("laptop", "connect", "ann.tw"), "laptop", ipc.Client).Stop()
	second := w.start("laptop", "connect", "lab.tw")
	second.Stdout.Await(t, "Connected")
	second.Stop()
	twtest.Check(t, os.Remove(w.path("ann.tw")))
	w.start("laptop", "connect").Expect(2, "name one of: ann.lab, ann")

	both := w.start("laptop", "connect", "office", "ann.lab")
	twtest.Await(t, "both bundles", func() bool {
		return strings.Count(w.start("laptop", "list", "bundles").Expect(0), "connected") == 2
	})
	w.tw("revoke", "user", "ann", "--yes")
	both.Stderr.Await(t, "access was revoked")
	if !twtest.Reaches(there) || twtest.Reaches(here) {
		t.Error("only the revoked bundle should stop")
	}
	w.start("laptop", "forget", "bundle", "ann").Expect(0)
	twtest.Lacks(t, w.start("laptop", "list", "bundles").Expect(0), "office")
}
