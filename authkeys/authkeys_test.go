package authkeys_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"net/netip"
	"reflect"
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
	key, other = newKey().PublicKey(), newKey().PublicKey()
	here       = netip.MustParseAddr("127.0.0.1")
	fill       = strings.NewReplacer("{KEY}", sshkey.Text(key), "{BLOB}", strings.Fields(sshkey.Text(key))[1],
		"{OTHER}", sshkey.Text(other), "{P}", "5432", "{Q}", "8080").Replace
)

func newKey() ssh.Signer {
	signer, _, err := sshkey.New("")
	return twtest.Must(signer, err)
}

type answer struct {
	Login bool
	Opens []string
}

func ask(text string) (a answer) {
	entry, err := authkeys.Parse([]byte(text)).Match(key, authkeys.Login{From: here, Time: time.Now()})
	a.Login = err == nil
	for name, port := range map[string]int{"P": 5432, "Q": 8080} {
		if a.Login && entry.Allows("127.0.0.1", port) {
			a.Opens = append(a.Opens, name)
		}
	}
	slices.Sort(a.Opens)
	return a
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
		if got := ask(fill(c.File)); got.Login != want.Login || !slices.Equal(got.Opens, want.Opens) {
			t.Errorf("%s: got %v, want %v", c.Name, got, want)
		}
	}
}

func TestWhatCannotBeEnforcedDenies(t *testing.T) {
	for _, option := range []string{"verify-required", `from="127.0.0.1",from="127.0.0.1"`, `from="127.0.0.1/8"`, `restrict="x"`} {
		if ask(fill(option + `,permitopen="127.0.0.1:{P}" {KEY}`)).Login {
			t.Errorf("%s logs in", option)
		}
	}
	curve := twtest.Must(ssh.NewPublicKey(twtest.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)).Public()))
	if _, err := authkeys.Parse([]byte(sshkey.Text(curve))).Match(curve, authkeys.Login{From: here, Time: time.Now()}); err == nil {
		t.Error("an ECDSA key logs in")
	}
}

func TestEditKeepsTheRest(t *testing.T) {
	before := "# caf\xe9\r\n\r\n  broken line \r\n\tfrom=\"127.0.0.1\",PermitOpen=\"127.0.0.1:1\" {KEY} two words\r\nrestrict, oops {KEY}\r\n {OTHER}  x"
	after := "# caf\xe9\r\n\r\n  broken line \r\nfrom=\"127.0.0.1\",permitopen=\"[::1]:2\",expiry-time=\"20990102020405Z\" {KEY} two words\r\n {OTHER}  x\r\nnew\r\n"
	file := authkeys.Parse([]byte(fill(before)))
	got := file.Edit(func(e *authkeys.Entry) string {
		switch {
		case !slices.Contains(file.Lookup(key), e):
			return e.Text
		case e.Err != nil:
			return ""
		}
		return e.WithPermits([]authkeys.Permit{{Host: "::1", Port: 2}}).WithExpiry(time.Date(2099, 1, 2, 3, 4, 5, 0, time.FixedZone("", 3600))).Text
	}, "new")
	if string(got) != fill(after) {
		t.Errorf("got\n%q\nwant\n%q", got, fill(after))
	}
}

func FuzzParse(f *testing.F) {
	f.Add(fill(`restrict,port-forwarding,from="!10.*,127.0.0.0/8",command="a \"b\"",permitopen="[::1]:*",expiry-time="20990101Z" {KEY} c`))
	f.Add(fill("# x\r\npermitopen=\"127.0.0.1/{P}\"\t{KEY}\n{OTHER}"))
	f.Fuzz(func(t *testing.T, text string) {
		file := authkeys.Parse([]byte(text))
		if again := authkeys.Parse(file.Edit(nil)); len(again.Entries()) != len(file.Entries()) && utf8.ValidString(text) && !strings.ContainsAny(text, "\x00\ufeff\x1a") {
			t.Fatal("an edit that changes nothing changed the entries")
		}
		for _, e := range file.Lookup(key) {
			moved := e.WithKey(other)
			if (moved.Err == nil) != (e.Err == nil) || e.Err == nil && !slices.Equal(moved.Permits, e.Permits) {
				t.Fatalf("a new key changed the rights: %q became %q", e.Text, moved.Text)
			}
		}
		ask(text)
	})
}

func FuzzReparse(f *testing.F) {
	const a, b = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA a\n", "damaged\n"
	f.Add(a+b+a, "# new\n"+a+a+b)
	f.Add(strings.Repeat(b, 20)+a, a)
	f.Fuzz(func(t *testing.T, old, text string) {
		before := authkeys.Parse([]byte(old))
		if !reflect.DeepEqual(before.Reparse([]byte(text)), authkeys.Parse([]byte(text))) || !reflect.DeepEqual(before, authkeys.Parse([]byte(old))) {
			t.Error("what was parsed before has made a difference, or has changed")
		}
	})
}
