package main

import (
	"errors"
	"fmt"
	"io"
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
		if _, err := passLayer1(t, relay, ask.id, ask.dest); !errors.Is(err, vless.Refused) {
			t.Errorf("%s: got %v", name, err)
		}
	}

	// header returns a VLESS request for office:22 with that command.
	header := func(command byte) []byte {
		const (
			version    = 0
			noAddons   = 0
			domainType = 2
		)
		port := []byte{0, 22}
		host := append([]byte{domainType, byte(len("office"))}, "office"...)
		return slices.Concat([]byte{version}, b.UUID[:], []byte{noAddons, command}, port, host)
	}
	const (
		accepted = "\x00\x00"
		refused  = "\xff\x01"
	)
	for name, c := range map[string]struct {
		send []byte
		want string
	}{
		"TCP":     {header(1), accepted},
		"UDP":     {header(2), refused},
		"mux":     {header(3), refused},
		"reverse": {header(4), refused},
		"no UUID": {[]byte("SSH-2.0-OpenSSH_9.2\r\n"), refused},
	} {
		conn := twtest.Must(dialCarrier(t, relay))
		conn.Write(c.send)
		if got, _ := io.ReadAll(io.LimitReader(conn, 2)); string(got) != c.want {
			t.Errorf("%s: the relay answered %q", name, got)
		}
		conn.Close()
	}

	forged := twtest.Must(passLayer1(t, relay, serverID, relaylink.DataTarget))
	if err := relaylink.Park(forged, relaylink.NewTicket()); !errors.Is(err, io.EOF) {
		t.Errorf("a made-up ticket: got %v", err)
	}
	w.relay.Stderr.Await(t, "unknown ticket")

	wrongPath := relay
	wrongPin := relay
	wrongPath.Path = relay.Path + "x"
	wrongPin.Pin = strings.Repeat("0", 64)
	for want, endpoint := range map[string]relayaddr.Endpoint{"404": wrongPath, "pinned": wrongPin} {
		_, err := dialCarrier(t, endpoint)
		twtest.Contains(t, fmt.Sprint(err), want)
	}

	if echo.Accepted.Load() != 0 {
		t.Error("the target was dialled")
	}
	twtest.Lacks(t, lab.Stderr.String(), "login")
	b.UUID = cred.NewUUID()
	w.saveBundle("stranger", b)
	w.start("stranger", "connect", "stranger.tw", "--port", portPair(twtest.FreePort(), echo.Port)).
		Expect(1, "the relay refuses this bundle")
}

// An offerOnly shows one key, and signs with another.
type offerOnly struct {
	ssh.Signer
	shown ssh.PublicKey
}

func (o offerOnly) PublicKey() ssh.PublicKey { return o.shown }

func TestLayerTwoRefuses(t *testing.T) {
	w := newWorld(t)
	mine := twtest.Echo(t)
	other := twtest.Echo(t)
	w.createUser("ann", mine.Port)
	w.createUser("bob", other.Port)
	ann := w.bundle("ann")
	bob := w.bundle("bob")

	repeatQuestions := func(_, _ string, questions []string, _ []bool) ([]string, error) { return questions, nil }
	for name, auth := range map[string]ssh.AuthMethod{
		"a wrong key":        ssh.PublicKeys(newKey()),
		"another user's key": ssh.PublicKeys(signer(bob)),
		"a key not held":     ssh.PublicKeys(offerOnly{Signer: newKey(), shown: signer(ann).PublicKey()}),
		"a password":         ssh.Password("ann"),
		"keyboard":           ssh.KeyboardInteractive(repeatQuestions),
	} {
		if _, err := w.login(ann, auth); err == nil {
			t.Errorf("%s logged in", name)
		}
	}
	w.server.Stderr.Await(t, "user=ann fingerprint="+ssh.FingerprintSHA256(signer(bob).PublicKey()))
	twtest.Lacks(t, w.server.Stderr.String(), "login accepted")

	// Even a line that names them grants no host beyond loopback. 0.0.0.0 would lead to the target here.
	w.edit(w.keysFile(), "permitopen", fmt.Sprintf(`permitopen="0.0.0.0:%d",permitopen`, other.Port))
	c := w.mustLogIn(ann)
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
	w.start("changed", "connect", "changed.tw").
		Expect(1, "host key has changed", ssh.FingerprintSHA256(pinned), ssh.FingerprintSHA256(actual))

	twtest.Write(t, w.keysFile(), "")
	emptyLetsIn := w.canLogIn(bob)
	twtest.Check(t, os.Remove(w.keysFile()))
	if emptyLetsIn || w.canLogIn(bob) {
		t.Error("an empty or missing file lets a user in")
	}
	w.start("bob", "connect", "bob.tw").Expect(1, "not in the server's authorized_keys")
}

// An unsigned key makes the server ask for the next key, after it has accepted this one's offer.
type unsigned struct{ ssh.Signer }

func (unsigned) Sign(io.Reader, []byte) (*ssh.Signature, error) {
	return &ssh.Signature{Format: ssh.KeyAlgoRSASHA256}, nil
}

func TestIdentityIsTheKeyThatSigned(t *testing.T) {
	w := newWorld(t)
	mine := twtest.Echo(t)
	other := twtest.Echo(t)
	w.createUser("ann", mine.Port)
	ann := w.bundle("ann")
	offered := newKey()
	w.appendKeyLine(fmt.Sprintf("permitopen=%q %s", twtest.Local(other.Port), sshkey.Text(offered.PublicKey())))

	c := w.mustLogIn(ann, ssh.PublicKeys(offerOnly{Signer: unsigned{}, shown: offered.PublicKey()}, signer(ann)))
	twtest.Check(t, twtest.Ping(twtest.Must(c.Dial("tcp", twtest.Local(mine.Port)))))
	if _, err := c.Dial("tcp", twtest.Local(other.Port)); err == nil {
		t.Error("the session has the ports of a key that was only offered")
	}
}
