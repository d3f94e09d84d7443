package access_test

import (
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/revocation"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

func TestSuspendAndResume(t *testing.T) {
	s := accesstest.New(t)
	ann := s.AddUser("ann")
	s.SetKeyText(`from="192.0.2.0/24",` + s.KeyText())
	line := s.KeyText()
	s.Relay.Sync()

	outcome := twtest.Must(s.Suspend(t.Context(), "ann"))
	accesstest.Equal(t, "state", outcome.User.State, access.StateSuspended)
	accesstest.Is(t, s.LogIn("ann", ann.PublicKey), tunnel.UnknownKey)
	accesstest.Equal(t, "reason", s.WhyGone(t.Context(), "ann", ann.PublicKey), tunnel.Suspended)
	s.Relay.Sync()
	accesstest.Equal(t, "roster", s.Relay.Names(), "")

	twtest.Must(s.Resume(t.Context(), "ann"))
	twtest.Must(s.Resume(t.Context(), "ann"))
	s.Relay.Sync()
	accesstest.Equal(t, "authorized_keys", s.KeyText(), line)
	accesstest.Equal(t, "the name of her old UUID", s.Relay.Roster[ann.UUID], "ann")
	s.ExpectEvents(audit.UserCreated, audit.UserSuspended, audit.UserResumed, audit.UserResumed)
}

func TestSuspendBlocksCertificates(t *testing.T) {
	s := accesstest.New(t)
	s.Add(accesstest.Grant("ann", access.Certificate))
	cert := accesstest.Certify(s.AddAuthority(), accesstest.NewKey(), "ann")
	twtest.Must(s.Suspend(t.Context(), "ann"))
	accesstest.Is(t, s.LogIn("ann", cert), tunnel.Revoked)
	accesstest.Equal(t, "told of the revocation list", s.Applied[len(s.Applied)-1].Revocations, true)
	twtest.Must(s.Resume(t.Context(), "ann"))
	twtest.Check(t, s.LogIn("ann", cert))
}

func TestOnlyUsersThatTwMadeAreSuspended(t *testing.T) {
	s := accesstest.New(t)
	s.AddLine(accesstest.Postgres, "bob@tw")
	s.AddLease(accesstest.Request("vendor", "1h"))
	s.AddUser("gone")
	s.Relay.Sync()
	twtest.Must(s.Revoke(t.Context(), "gone"))

	_, err := s.Suspend(t.Context(), "bob")
	accesstest.Misuse(t, err, "added by hand, so tw cannot suspend it")
	_, err = s.Suspend(t.Context(), "vendor")
	accesstest.Misuse(t, err, "is a lease")
	_, err = s.Resume(t.Context(), "gone")
	accesstest.Fails(t, err, "it is revoked")
}

func TestResumeWritesTheKeyLineLast(t *testing.T) {
	s := accesstest.New(t)
	s.AddUser("ann")
	twtest.Must(s.Suspend(t.Context(), "ann"))

	repair := s.Fail("UPDATE ON users")
	_, err := s.Resume(t.Context(), "ann")
	accesstest.Fails(t, err, accesstest.Injected)
	repair()
	accesstest.Obstruct(t, s.Revocations().Path())
	_, err = s.Resume(t.Context(), "ann")
	accesstest.Fails(t, err, revocation.FileName)
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
}

func TestRevokeRemovesAllThatGoesByAName(t *testing.T) {
	s := accesstest.New(t)
	ann := s.AddUser("ann")
	s.AddLine(accesstest.Postgres, "Ann@tw laptop")
	s.SetKeyText(s.KeyText() + accesstest.Line(accesstest.Postgres, ann.PublicKey, "a copy of her key"))
	s.Relay.Roster[cred.NewUUID()] = "ann@tw"
	s.Relay.Sync()

	outcome := twtest.Must(s.Revoke(t.Context(), "ann"))
	accesstest.Equal(t, "state", outcome.User.State, access.StateRevoked)
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
	accesstest.Equal(t, "reason", s.WhyGone(t.Context(), "ann", ann.PublicKey), tunnel.Revoked)

	s.Relay.Sync()
	accesstest.Equal(t, "roster", s.Relay.Names(), "")
	_, err := s.Revoke(t.Context(), "ann")
	accesstest.Is(t, err, access.ErrNoUser)
}

func TestAnyNameIsRevokedAsItStands(t *testing.T) {
	s := accesstest.New(t)
	ca := s.AddAuthority()
	for _, name := range []string{"Ann Smith", `"bob" # \x`, "x\nuser cy"} {
		twtest.Check(t, s.DB().Record(t.Context(), audit.Event{Kind: audit.LoginAccepted, User: name}))
		twtest.Must(s.Revoke(t.Context(), name))
		accesstest.Is(t, s.LogIn(name, accesstest.Certify(ca, accesstest.NewKey(), name)), tunnel.Revoked)
	}
	content := twtest.Must(s.Revocations().Content())
	accesstest.Equal(t, "entries and unclear lines", [2]int{len(content.List), len(content.Unclear)}, [2]int{3, 0})
}

func TestRevokeKeyAlsoRetiresTheUUID(t *testing.T) {
	s := accesstest.New(t)
	ann := s.AddUser("ann")
	s.Relay.Sync()
	twtest.Must(s.RevokeKey(t.Context(), revocation.Key(ssh.FingerprintSHA256(ann.PublicKey))))
	accesstest.Is(t, s.LogIn("ann", ann.PublicKey), access.ErrOnRevocationList)
	s.Relay.Sync()
	accesstest.Equal(t, "the name of her old UUID", s.Relay.Roster[ann.UUID], "")
	s.ExpectEvents(audit.UserCreated, audit.KeyRevoked)
}

func TestAuthorities(t *testing.T) {
	s := accesstest.New(t)
	ca := accesstest.NewSigner()
	create := func(principals ...string) error {
		terms := access.Authority{Principals: principals, Ports: accesstest.Ports("5432")}
		_, err := s.CreateAuthority(t.Context(), ca.PublicKey(), terms)
		return err
	}
	twtest.Check(t, create("ann"))
	twtest.Check(t, create("bob"))
	accesstest.Is(t, create("cy", "bob"), access.ErrExists)
	accesstest.Misuse(t, create("a,b"), "not a valid name")
	accesstest.Equal(t, "authorities", len(twtest.Must(s.Authorities())), 2)
	cert := accesstest.Certify(ca, accesstest.NewKey(), "bob")
	twtest.Check(t, s.LogIn("bob", cert))

	fingerprint := ssh.FingerprintSHA256(ca.PublicKey())
	twtest.Must(s.RevokeAuthority(t.Context(), fingerprint))
	accesstest.Is(t, s.LogIn("bob", cert), tunnel.UnknownKey)
	_, err := s.RevokeAuthority(t.Context(), fingerprint)
	accesstest.Fails(t, err, "no such authority")
	s.ExpectEvents(audit.AuthorityCreated, audit.AuthorityCreated, audit.AuthorityRevoked)
}
