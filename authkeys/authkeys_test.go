package authkeys_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"net/netip"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/twtest"
)

var (
	key      = newKey()
	otherKey = newKey()
	loopback = netip.MustParseAddr("127.0.0.1")
)

// fill replaces the placeholders that the tests and testdata/cases.json use.
var fill = strings.NewReplacer(
	"{KEY}", sshkey.Text(key),
	"{BLOB}", strings.Fields(sshkey.Text(key))[1],
	"{OTHER}", sshkey.Text(otherKey),
	"{P}", "5432",
	"{Q}", "8080",
).Replace

func newKey() ssh.PublicKey {
	signer, _, err := sshkey.New("")
	return twtest.Must(signer, err).PublicKey()
}

// An answer says whether key logs in, and which of the ports P and Q it may open.
type answer struct {
	Login bool
	Opens []string
}

func tryLogin(text string) answer {
	file := authkeys.Parse([]byte(text))
	entry, err := file.Match(key, authkeys.Login{From: loopback, Time: time.Now()})
	if err != nil {
		return answer{}
	}
	got := answer{Login: true}
	if entry.Allows("127.0.0.1", 5432) {
		got.Opens = append(got.Opens, "P")
	}
	if entry.Allows("127.0.0.1", 8080) {
		got.Opens = append(got.Opens, "Q")
	}
	return got
}

// The cases hold what OpenSSH 9.2p1 answered, and where tw differs on purpose.
func TestAnswersAsSSHD(t *testing.T) {
	var cases []struct {
		Name, File string
		answer
		TW *answer
	}
	twtest.Check(t, json.Unmarshal([]byte(twtest.Read(t, "testdata/cases.json")), &cases))
	if len(cases) == 0 {
		t.Fatal("no cases")
	}
	for _, c := range cases {
		want := c.answer
		if c.TW != nil {
			want = *c.TW
		}
		got := tryLogin(fill(c.File))
		if got.Login != want.Login || !slices.Equal(got.Opens, want.Opens) {
			t.Errorf("%s: got %v, want %v", c.Name, got, want)
		}
	}
}

func TestWhatCannotBeEnforcedDenies(t *testing.T) {
	options := []string{"verify-required", `from="127.0.0.1",from="127.0.0.1"`, `from="127.0.0.1/8"`, `restrict="x"`}
	for _, option := range options {
		if tryLogin(fill(option + `,permitopen="127.0.0.1:{P}" {KEY}`)).Login {
			t.Errorf("%s logs in", option)
		}
	}

	private := twtest.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	ecdsaKey := twtest.Must(ssh.NewPublicKey(private.Public()))
	file := authkeys.Parse([]byte(sshkey.Text(ecdsaKey)))
	if _, err := file.Match(ecdsaKey, authkeys.Login{From: loopback, Time: time.Now()}); err == nil {
		t.Error("an ECDSA key logs in")
	}
}

func TestEditKeepsTheRest(t *testing.T) {
	before := "# caf\xe9\r\n" +
		"\r\n" +
		"  broken line \r\n" +
		"\tfrom=\"127.0.0.1\",PermitOpen=\"127.0.0.1:1\" {KEY} two words\r\n" +
		"restrict, oops {KEY}\r\n" +
		" {OTHER}  x"
	after := "# caf\xe9\r\n" +
		"\r\n" +
		"  broken line \r\n" +
		"from=\"127.0.0.1\",permitopen=\"[::1]:2\",expiry-time=\"20990102020405Z\" {KEY} two words\r\n" +
		" {OTHER}  x\r\n" +
		"new\r\n"
	permits := []authkeys.Permit{{Host: "::1", Port: 2}}
	expires := time.Date(2099, 1, 2, 3, 4, 5, 0, time.FixedZone("", 3600))

	file := authkeys.Parse([]byte(fill(before)))
	got := file.Edit(func(e *authkeys.Entry) string {
		if !slices.Contains(file.Lookup(key), e) {
			return e.Text
		}
		if e.Err != nil {
			return ""
		}
		return e.WithPermits(permits).WithExpiry(expires).Text
	}, "new")
	if string(got) != fill(after) {
		t.Errorf("got\n%q\nwant\n%q", got, fill(after))
	}
}

// A program that only parses key files should not have to link tw's file handling.
func TestImportsNoFileHandling(t *testing.T) {
	imports := twtest.Run(t, "go", "list", "-deps", ".")
	twtest.Contains(t, imports, "golang.org/x/crypto/ssh")
	twtest.Lacks(t, imports, "fsnotify", "flock", "/internal/state/")
}

func FuzzParse(f *testing.F) {
	f.Add(fill(`restrict,port-forwarding,from="!10.*,127.0.0.0/8",command="a \"b\"",permitopen="[::1]:*",expiry-time="20990101Z" {KEY} c`))
	f.Add(fill("# x\r\npermitopen=\"127.0.0.1/{P}\"\t{KEY}\n{OTHER}"))
	f.Fuzz(func(t *testing.T, text string) {
		file := authkeys.Parse([]byte(text))
		again := authkeys.Parse(file.Edit(nil))
		plainUTF8 := utf8.ValidString(text) && !strings.ContainsAny(text, "\x00\ufeff\x1a")
		if plainUTF8 && len(again.Entries()) != len(file.Entries()) {
			t.Fatal("an edit that changes nothing changed the entries")
		}
		for _, e := range file.Lookup(key) {
			moved := e.WithKey(otherKey)
			validityChanged := (moved.Err == nil) != (e.Err == nil)
			permitsChanged := e.Err == nil && !slices.Equal(moved.Permits, e.Permits)
			if validityChanged || permitsChanged {
				t.Fatalf("a new key changed the rights: %q became %q", e.Text, moved.Text)
			}
		}
		tryLogin(text)
	})
}

func FuzzReparse(f *testing.F) {
	const (
		good    = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA a\n"
		damaged = "damaged\n"
	)
	f.Add(good+damaged+good, "# new\n"+good+good+damaged)
	f.Add(strings.Repeat(damaged, 20)+good, good)
	f.Fuzz(func(t *testing.T, old, text string) {
		before := authkeys.Parse([]byte(old))
		if !reflect.DeepEqual(before.Reparse([]byte(text)), authkeys.Parse([]byte(text))) {
			t.Error("Reparse and Parse differ")
		}
		if !reflect.DeepEqual(before, authkeys.Parse([]byte(old))) {
			t.Error("Reparse has changed the earlier file")
		}
	})
}

func TestJunkTakesLittleMemory(t *testing.T) {
	const size = 10 << 20
	for _, junk := range []string{"x\n", ","} {
		text := []byte(strings.Repeat(junk, size/len(junk)) + fill(" x\n{KEY}\n"))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		file := authkeys.Parse(text)
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; used > 4*size {
			t.Errorf("%q took %d MiB", junk, used>>20)
		}
		if len(file.Lookup(key)) != 1 || string(file.Edit(func(e *authkeys.Entry) string { return e.Text })) != string(text) {
			t.Errorf("lines were lost among %q", junk)
		}
	}
}

func TestLinesWithoutAKeyAreAllCounted(t *testing.T) {
	file := authkeys.Parse([]byte(strings.Repeat("AAAA\nx\n", 600)))
	twtest.Contains(t, file.Entries()[999].Err.Error(), "200 later lines")
	file = file.Reparse([]byte(strings.Repeat("AAAA\nx\n", 500)))
	twtest.Lacks(t, file.Entries()[999].Err.Error(), "later lines")
}
