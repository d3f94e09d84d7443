package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

func TestLayerOneRefuses(t *testing.T) {
	w := newWorld(t)
	echo := twtest.Echo(t)
	w.createUser("ann", echo.Port)
	labCode := w.code("lab")
	lab := w.serve("lab", "--join", labCode)
	b := w.bundle("ann")
	relay := b.Relays[0].Endpoint
	if !w.canLogIn(b) {
		t.Fatal("the true bundle does not log in")
	}

	serverID := twtest.Must(codes.ParseJoin(labCode)).UUID
	for name, ask := range map[string]struct {
		id   cred.UUID
		dest target.Target
	}{
		"a zero UUID":            {cred.UUID{}, vless.SSH("office")},
		"a wrong UUID":           {cred.NewUUID(), vless.SSH("office")},
		"another server":         {b.UUID, vless.SSH("lab")},
		"another port":           {b.UUID, target.Target{Host: "office", Port: echo.Port}},
		"127.0.0.1":              {b.UUID, target.Target{Host: "127.0.0.1", Port: echo.Port}},
		"localhost":              {b.UUID, target.Target{Host: "localhost", Port: echo.Port}},
		"a user as a server":     {b.UUID, relaylink.ControlTarget},
		"a user's parked stream": {b.UUID, relaylink.DataTarget},
		"a server as a user":     {serverID, vless.SSH("lab")},
	} {
		if _, err := vless.Dial(t.Context(), new(carrier.Dialer), relay, ask.id, ask.dest); !errors.Is(err, vless.Refused) {
			t.Errorf("%s: got %v", name, err)
		}
	}

	header := func(command byte) []byte {
		return slices.Concat([]byte{0}, b.UUID[:], []byte{0, command, 0, 22, 2, 6}, []byte("office"))
	}
	for name, c := range map[string]struct {
		send []byte
		want string
	}{
		"TCP":     {header(1), "\x00\x00"},
		"UDP":     {header(2), "\xff\x01"},
		"mux":     {header(3), "\xff\x01"},
		"reverse": {header(4), "\xff\x01"},
		"no UUID": {[]byte("SSH-2.0-OpenSSH_9.2\r\n"), "\xff\x01"},
	} {
		conn := twtest.Must(new(carrier.Dialer).Dial(t.Context(), relay, func(net.Conn) error { return nil }))
		conn.Write(c.send)
		if got, _ := io.ReadAll(io.LimitReader(conn, 2)); string(got) != c.want {
			t.Errorf("%s: the relay answered %q", name, got)
		}
		conn.Close()
	}

	forged := twtest.Must(vless.Dial(t.Context(), new(carrier.Dialer), relay, serverID, relaylink.DataTarget))
	if err := relaylink.Park(forged, relaylink.NewTicket()); !errors.Is(err, io.EOF) {
		t.Errorf("a made-up ticket: got %v", err)
	}
	w.relay.Stderr.Await(t, "unknown ticket")

	wrongPath, wrongPin := relay, relay
	wrongPath.Path, wrongPin.Pin = relay.Path+"x", strings.Repeat("0", 64)
	for want, endpoint := range map[string]relayaddr.Endpoint{"404": wrongPath, "pinned": wrongPin} {
		_, err := new(carrier.Dialer).Dial(t.Context(), endpoint, func(net.Conn) error { return nil })
		twtest.Contains(t, fmt.Sprint(err), want)
	}

	if echo.Accepted.Load() != 0 {
		t.Error("the target was dialled")
	}
	twtest.Lacks(t, lab.Stderr.String(), "login")
	b.UUID = cred.NewUUID()
	w.saveBundle("stranger", b)
	w.start("stranger", "connect", "stranger.tw", "--port", fmt.Sprintf("%d:%d", twtest.FreePort(), echo.Port)).Expect(1, "the relay refuses this bundle")
}

// offerOnly shows one key, and signs with another.
type offerOnly struct {
	ssh.Signer
	shown ssh.PublicKey
}

func (o offerOnly) PublicKey() ssh.PublicKey { return o.shown }

func TestLayerTwoRefuses(t *testing.T) {
	w := newWorld(t)
	mine, other := twtest.Echo(t), twtest.Echo(t)
	w.createUser("ann", mine.Port)
	w.createUser("bob", other.Port)
	ann, bob := w.bundle("ann"), w.bundle("bob")

	for name, auth := range map[string]ssh.AuthMethod{
		"a wrong key":        ssh.PublicKeys(newKey()),
		"another user's key": ssh.PublicKeys(signer(bob)),
		"a key not held":     ssh.PublicKeys(offerOnly{newKey(), signer(ann).PublicKey()}),
		"a password":         ssh.Password("ann"),
		"keyboard":           ssh.KeyboardInteractive(func(_, _ string, q []string, _ []bool) ([]string, error) { return q, nil }),
	} {
		if _, err := w.login(ann, auth); err == nil {
			t.Errorf("%s logged in", name)
		}
	}
	w.server.Stderr.Await(t, "user=ann fingerprint="+ssh.FingerprintSHA256(signer(bob).PublicKey()))
	twtest.Lacks(t, w.server.Stderr.String(), "login accepted")

	// Even a line that names them grants no host beyond loopback. 0.0.0.0 would lead to the target here.
	w.edit(w.keysFile(), "permitopen", fmt.Sprintf(`permitopen="0.0.0.0:%d",permitopen`, other.Port))
	c := twtest.Must(w.login(ann))
	for _, allowed := range []string{twtest.Local(mine.Port), "localhost:" + itoa(mine.Port)} {
		twtest.Check(t, twtest.Ping(twtest.Must(c.Dial("tcp", allowed))))
	}
	for _, denied := range []string{twtest.Local(other.Port), "0.0.0.0:" + itoa(other.Port), "127.0.0.2:" + itoa(mine.Port)} {
		_, err := c.Dial("tcp", denied)
		twtest.Contains(t, fmt.Sprint(err), "administratively prohibited")
	}
	if _, err := c.NewSession(); err == nil {
		t.Error("a shell channel opened")
	}
	if _, err := c.Listen("tcp", "127.0.0.1:0"); err == nil {
		t.Error("a reverse forward opened")
	}
	if _, err := c.Dial("unix", w.path("server", "server.sock")); err == nil {
		t.Error("a socket forward opened")
	}
	if other.Accepted.Load() != 0 {
		t.Error("a denied target was dialled")
	}
	w.server.Stderr.Await(t, "direct-streamlocal")
	twtest.Contains(t, w.server.Stderr.String(), "login accepted", "forward allowed", "forward denied", "address=127.0.0.1:")

	pinned := newKey().PublicKey()
	actual := ann.HostKey
	ann.HostKey = pinned
	w.saveBundle("changed", ann)
	w.start("changed", "connect", "changed.tw").Expect(1, "host key has changed", ssh.FingerprintSHA256(pinned), ssh.FingerprintSHA256(actual))

	twtest.Write(t, w.keysFile(), "")
	emptyLetsIn := w.canLogIn(bob)
	twtest.Check(t, os.Remove(w.keysFile()))
	if emptyLetsIn || w.canLogIn(bob) {
		t.Error("an empty or missing file lets a user in")
	}
	w.start("bob", "connect", "bob.tw").Expect(1, "not in the server's authorized_keys")
}

// unsigned makes the server ask for the next key, after it has accepted this one's offer.
type unsigned struct{ ssh.Signer }

func (unsigned) Sign(io.Reader, []byte) (*ssh.Signature, error) {
	return &ssh.Signature{Format: ssh.KeyAlgoRSASHA256}, nil
}

func TestIdentityIsTheKeyThatSigned(t *testing.T) {
	w := newWorld(t)
	mine, other := twtest.Echo(t), twtest.Echo(t)
	w.createUser("ann", mine.Port)
	ann, offered := w.bundle("ann"), newKey()
	twtest.Write(t, w.keysFile(), twtest.Read(t, w.keysFile())+fmt.Sprintf("permitopen=%q %s\n", twtest.Local(other.Port), sshkey.Text(offered.PublicKey())))

	c := twtest.Must(w.login(ann, ssh.PublicKeys(offerOnly{unsigned{}, offered.PublicKey()}, signer(ann))))
	twtest.Check(t, twtest.Ping(twtest.Must(c.Dial("tcp", twtest.Local(mine.Port)))))
	if _, err := c.Dial("tcp", twtest.Local(other.Port)); err == nil {
		t.Error("the session has the ports of a key that was only offered")
	}
}

func TestJoinCodes(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay()
	code := w.code("office")
	guess := twtest.Must(codes.ParseJoin(code))
	guess.Secret = "guess"
	w.start("guesser", "serve", "--join", guess.String()).Expect(1, "not valid at this relay")

	twtest.Write(t, w.path("code.txt"), "\ufeff"+code+"\r\n")
	w.server = w.serve("server", "--join", "code.txt")
	w.start("second", "serve", "--join", code).Expect(1, "used by another server", "tw create server")
	w.start("server", "serve").Expect(1, "a server is already running")

	old := w.code("lab")
	w.edit(w.path("relay", "relay", "state.json"), `"lapses": "2`, `"lapses": "1`)
	w.start("lab", "serve", "--join", old).Expect(1, "has lapsed")
	twtest.Contains(t, w.start("relay", "list", "servers").Expect(0), "online", "code lapsed")

	impostor := twtest.Must(codes.ParseJoin(w.code("lab")))
	impostor.HostKey = ssh.FingerprintSHA256(newKey().PublicKey())
	w.start("lab", "serve", "--join", impostor.String()).Stderr.Await(t, "host key has changed")

	client, local := w.online("ann", twtest.Echo(t).Port)
	w.start("relay", "revoke", "server", "office").Expect(0)
	client.Expect(1, "the relay refuses this bundle")
	w.server.Stderr.Await(t, "it was revoked there")

	w.server.Stop()
	w.server = w.join("server", "office")
	w.connect("ann")
	twtest.Check(t, twtest.Ping(twtest.Dial(t, local)))
	if relays := w.user("ann").Relays; len(relays) != 1 {
		t.Errorf("after joining again: %v", relays)
	}
}
