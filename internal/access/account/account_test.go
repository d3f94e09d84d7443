package account_test

import (
	"encoding/json"
	"slices"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/account"
	"github.com/tw-tunnel/tw/internal/access/ceiling"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
)

func addWithAccount(s *accesstest.Server, name string, kind access.CredentialKind) account.Login {
	g := accesstest.Grant(name, kind)
	g.Accounts = []string{"deploy"}
	return account.Login{Name: name, Key: s.Add(g).Bundle.PublicKey}
}

func TestAccountsBelongToTheUsersOwnCredential(t *testing.T) {
	s := accesstest.New(t)
	ca := account.NewCA(s.Registry, s.Dir)
	accounts := func(name string, key ssh.PublicKey) string {
		return string(twtest.Must(json.Marshal(ca.Accounts(t.Context(), account.Login{Name: name, Key: key}))))
	}
	ann := addWithAccount(s, "ann", access.NewKey)
	addWithAccount(s, "bob", access.Certificate)
	authority := s.AddAuthority()
	other := accesstest.NewKey()

	accesstest.Equal(t, "her key", accounts("ann", ann.Key), `["deploy"]`)
	accesstest.Equal(t, "another key", accounts("ann", other), "[]")
	accesstest.Equal(t, "a certificate for her name", accounts("ann", accesstest.Certify(authority, other, "ann")), "[]")
	accesstest.Equal(t, "his certificate", accounts("bob", accesstest.Certify(authority, other, "bob")), `["deploy"]`)
	accesstest.Equal(t, "a key under his name", accounts("bob", other), "[]")
	accesstest.Equal(t, "a stranger", accounts("cy", other), "[]")
	accesstest.Equal(t, "a user with none", accounts("dan", s.AddUser("dan").PublicKey), "[]")

	twtest.Must(s.Suspend(t.Context(), "ann"))
	accesstest.Equal(t, "suspended", accounts("ann", ann.Key), "[]")
}

func TestCertify(t *testing.T) {
	s := accesstest.New(t)
	ca := account.NewCA(s.Registry, s.Dir)
	ann := addWithAccount(s, "ann", access.NewKey)
	_, err := ca.Certify(t.Context(), ann, "deploy", ann.Key)
	accesstest.Fails(t, err, "run tw export ssh-ca first")

	trusted := sshkey.Text(twtest.Must(ca.PublicKey(t.Context())))
	accesstest.Equal(t, "the key, asked for again", sshkey.Text(twtest.Must(ca.PublicKey(t.Context()))), trusted)
	_, err = ca.Certify(t.Context(), ann, "root", ann.Key)
	accesstest.Fails(t, err, "not among the user's accounts")

	cert := twtest.Must(ca.Certify(t.Context(), ann, "deploy", ann.Key))
	accesstest.Equal(t, "signer", sshkey.Text(cert.SignatureKey), trusted)
	accesstest.Equal(t, "source", cert.CriticalOptions["source-address"], "127.0.0.0/8,::1/128")
	checker := ssh.CertChecker{Clock: s.Now, SupportedCriticalOptions: []string{"source-address"}}
	twtest.Check(t, checker.CheckCert("deploy", cert))
	accesstest.Fails(t, checker.CheckCert("root", cert), "principal")
	s.Advance(5 * time.Minute)
	accesstest.Fails(t, checker.CheckCert("deploy", cert), "expired")
}

func TestTheCeilingHoldsForAccountsThatWereGrantedEarlier(t *testing.T) {
	s := accesstest.New(t)
	ca := account.NewCA(s.Registry, s.Dir)
	twtest.Must(ca.PublicKey(t.Context()))
	add := func(name string, kind serverdb.UserKind, subject string) account.Login {
		g := accesstest.Grant(name, access.NewKey)
		g.Kind = kind
		g.Subject = subject
		g.Accounts = []string{"deploy", "root"}
		return account.Login{Name: name, Key: s.Add(g).Bundle.PublicKey}
	}
	regular := add("ann", serverdb.Regular, "")
	signedOn := add("bob", serverdb.SignedOn, "0123456789abcdef")

	for _, test := range []struct {
		ceiling ceiling.Accounts
		who     account.Login
		want    []string
	}{
		{ceiling: ceiling.Accounts{Unset: true}, who: regular, want: []string{"deploy", "root"}},
		{ceiling: ceiling.Accounts{Unset: true}, who: signedOn, want: []string{"deploy"}},
		{ceiling: ceiling.Accounts{Listed: []string{"deploy", "web"}}, who: regular, want: []string{"deploy"}},
		{ceiling: ceiling.Accounts{Listed: []string{"root"}}, who: signedOn, want: []string{"root"}},
		{ceiling: ceiling.Accounts{}, who: regular, want: nil},
	} {
		s.Ceiling = test.ceiling
		if got := ca.Accounts(t.Context(), test.who); !slices.Equal(got, test.want) {
			t.Errorf("under %+v, %s is offered %v", test.ceiling, test.who.Name, got)
		}
		for _, name := range []string{"deploy", "root", "web"} {
			_, err := ca.Certify(t.Context(), test.who, name, test.who.Key)
			if slices.Contains(test.want, name) != (err == nil) {
				t.Errorf("under %+v, %s asks for %s: %v", test.ceiling, test.who.Name, name, err)
			}
		}
	}
}
