package revocation_test

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access/revocation"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
)

func keyEntry(key ssh.PublicKey) revocation.Entry { return revocation.Key(ssh.FingerprintSHA256(key)) }

func TestAnyPartRevokesACertificate(t *testing.T) {
	ca := accesstest.NewSigner()
	cert := accesstest.Certify(ca, accesstest.NewKey(), "Ann")
	for entry, want := range map[revocation.Entry]bool{
		revocation.Principal("ann"):  true,
		revocation.Suspension("ANN"): true,
		revocation.Certificate(cert): true,
		keyEntry(cert.Key):           true,
		keyEntry(ca.PublicKey()):     true,

		revocation.Principal("bob"):                                     false,
		revocation.Subject("ann"):                                       false,
		revocation.Certificate(accesstest.Certify(ca, cert.Key, "Ann")): false,
	} {
		list := revocation.List{entry: true}
		accesstest.Equal(t, string(entry), list.Revokes(cert), want)
		accesstest.Equal(t, string(entry)+", for the bare key", list.Revokes(cert.Key), entry == keyEntry(cert.Key))
	}
	accesstest.Equal(t, "an empty list", revocation.List{}.Revokes(cert), false)
}

func TestChangesKeepWhatWasWrittenByHand(t *testing.T) {
	f := revocation.In(t.TempDir())
	twtest.Write(t, f.Path(), "# left in May\nPrincipal  Ann  by hand\nsuspended bob")
	accesstest.Equal(t, "added again", twtest.Must(f.Add(revocation.Principal("ann"))), false)
	accesstest.Equal(t, "removed, though absent", twtest.Must(f.Remove(revocation.Principal("bob"))), false)
	accesstest.Equal(t, "added", twtest.Must(f.Add(revocation.Principal("cy"))), true)
	accesstest.Equal(t, "removed", twtest.Must(f.Remove(revocation.Suspension("Bob"))), true)
	accesstest.Equal(t, "the file", twtest.Read(t, f.Path()), "# left in May\nPrincipal  Ann  by hand\nprincipal cy\n")
}

func TestAnUnreadableListIsNotAnEmptyOne(t *testing.T) {
	f := revocation.In(t.TempDir())
	accesstest.Equal(t, "entries of a missing file", len(twtest.Must(f.Read())), 0)
	accesstest.Obstruct(t, f.Path())
	_, err := f.Add(revocation.Principal("ann"))
	accesstest.Fails(t, err, f.Path())
	_, err = f.Remove(revocation.Principal("ann"))
	accesstest.Fails(t, err, f.Path())
}

func TestWhateverPlainlyNamesAKeyOrAUserCounts(t *testing.T) {
	key := accesstest.NewKey()
	cert := accesstest.Certify(accesstest.NewSigner(), key, "ann")
	fingerprint := ssh.FingerprintSHA256(key)
	for line, want := range map[string]revocation.Entry{
		sshkey.Text(key):                                    keyEntry(key),
		"key " + sshkey.Text(key) + " laptop":               keyEntry(key),
		accesstest.Line(accesstest.Postgres, key, "ann@tw"): keyEntry(key),
		strings.Fields(sshkey.Text(key))[1]:                 keyEntry(key),
		fingerprint:                                         keyEntry(key),
		"256 " + fingerprint + " ann@laptop (ED25519)":      keyEntry(key),
		"key: sha256:" + fingerprint[7:] + "=":              keyEntry(key),
		sshkey.Text(cert):                                   revocation.Certificate(cert),
		"user ann":                                          revocation.User("ann"),
		"\tUser:  Ann@tw # left in May\r":                   revocation.User("ann"),
		`user = "ann"`:                                      revocation.User("ann"),
		"ann":                                               revocation.User("ann"),
		"principal ann@example.com":                         revocation.Principal("ann@example.com"),
	} {
		f := revocation.In(t.TempDir())
		twtest.Write(t, f.Path(), line)
		content := twtest.Must(f.Content())
		if len(content.List) != 1 || !content.List[want] || len(content.Unclear) > 0 {
			t.Errorf("%q gives %+v, want %s", line, content, want)
		}
	}
}

func TestAnyOtherLineIsReported(t *testing.T) {
	key := accesstest.NewKey()
	for _, line := range []string{
		"usr ann", "user ann bob", "user ann, bob", "ann bob", "key lost.pub", "key " + ssh.FingerprintSHA256(key)[:40],
		ssh.FingerprintLegacyMD5(key), sshkey.Text(key)[:60], "certificate ann-cert.pub", "subject ann", "before ann yesterday",
		"-----BEGIN OPENSSH PRIVATE KEY-----", "// ann", "=", "suspended ann bob",
	} {
		f := revocation.In(t.TempDir())
		twtest.Write(t, f.Path(), "# a remark\n\n"+line)
		accesstest.Equal(t, line, fmt.Sprint(twtest.Must(f.Content()).Unclear), "[3]")
	}
}

func TestANameBesideAKeyCountsToo(t *testing.T) {
	key := accesstest.NewKey()
	for line, entries := range map[string]int{
		"user ann # lost it, with " + ssh.FingerprintSHA256(key): 1,
		"user ann " + sshkey.Text(key):                           2,
		"ann " + ssh.FingerprintSHA256(key):                      2,
	} {
		f := revocation.In(t.TempDir())
		twtest.Write(t, f.Path(), line)
		list := twtest.Must(f.Read())
		if !list.RevokesUser("ann") || len(list) != entries {
			t.Errorf("%q gives %v", line, list)
		}
	}
}
