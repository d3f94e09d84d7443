package access_test

import (
	"crypto/rand"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/pending"
	"github.com/tw-tunnel/tw/internal/access/revocation"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

func TestRecordsFollowARemovalWhenTheyCan(t *testing.T) {
	s := accesstest.New(t)
	ann := s.AddUser("ann")
	s.Events()
	repair := s.Fail("DELETE ON users")
	outcome := twtest.Must(s.Revoke(audit.WithActor(t.Context(), "olga"), "ann"))
	twtest.Contains(t, outcome.Unfinished, accesstest.Injected)
	accesstest.Equal(t, "state", outcome.User.State, access.StateRevoked)
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
	s.ExpectEvents()

	// Until then, nothing lets her back in.
	_, err := s.Resume(t.Context(), "ann")
	accesstest.Fails(t, err, `finish the revocation of "ann"`)
	s.SetKeyText(accesstest.Line(accesstest.Postgres, ann.PublicKey, "ann@tw"))
	accesstest.Is(t, s.LogIn("", ann.PublicKey), tunnel.Revoked)

	repair()
	twtest.Check(t, s.FinishRemovals(t.Context()))
	accesstest.Equal(t, "actor", s.ExpectEvents(audit.UserRevoked)[0].Actor, "olga")
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
	twtest.Check(t, s.LogIn("ann", s.AddUser("ann").PublicKey))
}

func TestASuspensionWithoutRecordsKeepsTheLastLine(t *testing.T) {
	s := accesstest.New(t)
	s.AddUser("ann")
	narrowed := `from="192.0.2.0/24",` + s.KeyText()
	s.SetKeyText(narrowed)
	repair := s.Fail("UPDATE ON users")
	twtest.Must(s.Suspend(t.Context(), "ann"))
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
	repair()
	twtest.Must(s.Resume(t.Context(), "ann"))
	accesstest.Equal(t, "authorized_keys", s.KeyText(), narrowed)
}

func TestAWriterUnderWayCannotUndoARevocation(t *testing.T) {
	t.Parallel()
	s := accesstest.New(t)
	old := s.AddUser("ann")
	var rotated ssh.PublicKey
	_, _ = s.Rotate(t.Context(), "ann", access.Credential{}, func(given access.Handover) error {
		rotated = given.Bundle.PublicKey
		twtest.Contains(t, twtest.Must(s.Revoke(t.Context(), "ann")).Unfinished, "another command keeps it")
		accesstest.Equal(t, "working lines", len(twtest.Must(s.Keys().Read()).Entries()), 0)
		return nil
	})
	accesstest.Is(t, s.LogIn("ann", old.PublicKey), tunnel.UnknownKey)
	accesstest.Is(t, s.LogIn("ann", rotated), tunnel.UnknownKey)
	accesstest.Equal(t, "pending removals", len(twtest.Must(s.Pending().List())), 0)
}

func TestAWriterUnderWayCannotUndoADeletionByHand(t *testing.T) {
	s := accesstest.New(t)
	ann := s.AddUser("ann")
	twtest.Must(s.Create(t.Context(), accesstest.Grant("bob", access.NewKey), func(access.Handover) error {
		s.SetKeyText("")
		return nil
	}))
	accesstest.Is(t, s.LogIn("ann", ann.PublicKey), tunnel.UnknownKey)
	twtest.Contains(t, s.KeyText(), "bob@tw")
}

func TestARemovalThatCannotBeSavedIsAnError(t *testing.T) {
	s := accesstest.New(t)
	ann := s.AddUser("ann")
	twtest.Check(t, os.Symlink("nowhere", s.Pending().Path()))
	accesstest.Obstruct(t, s.Revocations().Path())
	_, err := s.RevokeKey(t.Context(), revocation.Key(ssh.FingerprintSHA256(ann.PublicKey)))
	accesstest.Fails(t, err, "would forget it at a restart")
}

func TestWhoeverIsListedCanBeRevoked(t *testing.T) {
	s := accesstest.New(t)
	ca := accesstest.NewSigner()
	terms := access.Authority{Principals: []string{"vendor"}, Ports: accesstest.Ports("5432")}
	twtest.Must(s.CreateAuthority(t.Context(), ca.PublicKey(), terms))
	open := s.AddAuthority()
	twtest.Check(t, s.DB().Record(t.Context(), audit.Event{Kind: audit.LoginAccepted, User: "pat@example.com"}))
	for name, ca := range map[string]ssh.Signer{"vendor": ca, "pat@example.com": open} {
		cert := accesstest.Certify(ca, accesstest.NewKey(), name)
		twtest.Check(t, s.LogIn(name, cert))
		twtest.Must(s.Revoke(t.Context(), name))
		accesstest.Is(t, s.LogIn(name, cert), tunnel.Revoked)
	}
	for _, typo := range []string{"vendr", ""} {
		_, err := s.Revoke(t.Context(), typo)
		accesstest.Is(t, err, access.ErrNoUser)
	}
}

func TestAUserOnTheRevocationListIsOutAndListedSo(t *testing.T) {
	s := accesstest.New(t)
	ann := s.AddUser("ann")
	for _, line := range []string{"user Ann", "suspended ann", ssh.FingerprintSHA256(ann.PublicKey)} {
		twtest.Write(t, s.Revocations().Path(), line)
		accesstest.Is(t, s.LogIn("", ann.PublicKey), access.ErrOnRevocationList)
		accesstest.Equal(t, "state", s.Show("ann").State, access.StateKeyRevoked)
	}

	// The first release left both of these behind, for a user who was suspended, revoked and created again.
	twtest.Write(t, s.Revocations().Path(), "suspended ann\nprincipal ann\nuser bob\n")
	twtest.Check(t, s.LogIn("ann", ann.PublicKey))
	_, err := s.Create(t.Context(), accesstest.Grant("bob", access.NewKey), accesstest.Discard)
	accesstest.Misuse(t, err, "on the revocation list")
}

func TestResumingPutsBackTheLastLineInForce(t *testing.T) {
	s := accesstest.New(t)
	s.AddUser("ann")
	edits := s.HandEdits()
	accesstest.Equal(t, "an edit is found", twtest.Must(edits.Record(t.Context())), false)
	narrowed := `from="192.0.2.0/24",` + s.KeyText()
	for _, text := range []string{narrowed, ""} {
		s.SetKeyText(text)
		accesstest.Equal(t, "an edit is found", twtest.Must(edits.Record(t.Context())), true)
	}
	twtest.Must(s.Resume(t.Context(), "ann"))
	accesstest.Equal(t, "authorized_keys", s.KeyText(), narrowed)
	s.ExpectEvents(audit.UserCreated, audit.KeyLineChanged, audit.KeyLineChanged, audit.UserResumed)
}

func TestAKeyUserCannotSwapTheirLineForAnAuthority(t *testing.T) {
	s := accesstest.New(t)
	s.AddUser("ann")
	s.Add(accesstest.Grant("bob", access.Certificate))
	ca := s.AddAuthority()
	check := func(name string) error {
		return s.CheckKind(t.Context(), access.Login{Key: accesstest.Certify(ca, accesstest.NewKey(), name), Name: name})
	}
	accesstest.Is(t, check("ann"), tunnel.Denied)
	twtest.Check(t, check("bob"))
}

func TestAnOldCopyOfTheKeyFileBringsNobodyBack(t *testing.T) {
	s := accesstest.New(t)
	keys := make(map[string]ssh.PublicKey)
	for _, name := range []string{"revoked", "rotated", "suspended"} {
		s.AddUser(name)
		twtest.Must(s.Revoke(t.Context(), name)) // The name has been used before.
		keys[name] = s.AddUser(name).PublicKey
	}
	inEditor := s.KeyText()
	twtest.Must(s.Suspend(t.Context(), "revoked"))
	twtest.Must(s.Revoke(t.Context(), "revoked"))
	twtest.Must(s.Rotate(t.Context(), "rotated", access.Credential{}, accesstest.Discard))
	twtest.Must(s.Suspend(t.Context(), "suspended"))
	s.SetKeyText(inEditor)
	for _, key := range keys {
		accesstest.Is(t, s.LogIn("", key), access.ErrOnRevocationList)
	}

	// The operator can still give such a key to a user.
	s.SetKeyText("")
	g := accesstest.Grant("revoked", access.OwnKey)
	g.Credential.Key = keys["revoked"]
	s.Add(g)
	twtest.Check(t, s.LogIn("", keys["revoked"]))
}

func TestAPendingRemovalCoversALineWithAnotherComment(t *testing.T) {
	s := accesstest.New(t)
	ann := s.AddUser("ann")
	s.AddUser("bob")
	line := strings.Replace(s.KeyText(), "ann@tw", "ann@laptop", 1)
	s.SetKeyText(line)
	s.Fail("DELETE ON users")
	twtest.Must(s.Revoke(t.Context(), "ann"))
	twtest.Write(t, s.Revocations().Path(), "")
	s.SetKeyText(line)
	accesstest.Is(t, s.LogIn("", ann.PublicKey), tunnel.Revoked)

	// It holds up no change to someone else.
	twtest.Must(s.Edit(t.Context(), "bob", access.Edit{Ports: accesstest.Ports("22")}))
}

func TestALeaseHasNoSayOverACertificateOfItsName(t *testing.T) {
	s := accesstest.New(t)
	cert := accesstest.Certify(s.AddAuthority(), accesstest.NewKey(), "vendor")
	removal := pending.Removal{Kind: pending.RevokeLease, Subject: "vendor"}
	accesstest.Equal(t, "covered", access.Covers(removal, cert, "vendor"), false)
	twtest.Write(t, s.Revocations().Path(), "suspended vendor")
	_, err := s.Leases.Create(t.Context(), accesstest.Request("vendor", "1h"), accesstest.Discard)
	accesstest.Misuse(t, err, "on the revocation list")

	twtest.Write(t, s.Revocations().Path(), "")
	s.AddLease(accesstest.Request("vendor", "1h"))
	twtest.Must(s.Revoke(t.Context(), "vendor"))
	accesstest.Is(t, s.LogIn("vendor", cert), tunnel.Revoked)
}

func TestCertificatesOfAnEarlierUserStayOut(t *testing.T) {
	s := accesstest.New(t)
	ca := s.AddAuthority()
	issue := func(dated bool) ssh.PublicKey {
		cert := accesstest.Certify(ca, accesstest.NewKey(), "ann")
		if dated {
			cert.ValidAfter = uint64(s.Now().Unix())
			twtest.Check(t, cert.SignCert(rand.Reader, ca))
		}
		twtest.Check(t, s.NoteCertificate(t.Context(), cert))
		return cert
	}
	s.Add(accesstest.Grant("ann", access.Certificate))
	old := []ssh.PublicKey{issue(true), issue(false)}
	s.Advance(time.Hour)
	twtest.Must(s.Revoke(t.Context(), "ann"))
	s.Add(accesstest.Grant("ann", access.Certificate))
	for _, cert := range old {
		accesstest.Is(t, s.LogIn("ann", cert), tunnel.Revoked)
	}
	twtest.Check(t, s.LogIn("ann", issue(true)))
	twtest.Check(t, s.LogIn("ann", issue(false)))
}

func TestARevocationThatMayMissSaysSo(t *testing.T) {
	s := accesstest.New(t)
	ann := s.AddUser("ann")
	revoke := func(key ssh.PublicKey) []string {
		return twtest.Must(s.RevokeKey(t.Context(), revocation.Key(ssh.FingerprintSHA256(key)))).Warnings
	}
	twtest.Contains(t, fmt.Sprint(revoke(accesstest.NewKey())), "no key line")
	accesstest.Equal(t, "warnings", len(revoke(ann.PublicKey)), 0)
	twtest.Contains(t, fmt.Sprint(twtest.Must(s.Resume(t.Context(), "ann")).Warnings), "still cannot log in")
}
