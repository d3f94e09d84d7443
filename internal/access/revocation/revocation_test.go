package revocation_test

import (
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access/revocation"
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
