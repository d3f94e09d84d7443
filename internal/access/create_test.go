package access_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/revocation"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

func isIncomplete(err error) bool {
	_, ok := errors.AsType[*access.IncompleteError](err)
	return ok
}

func TestCreateWithNewKey(t *testing.T) {
	s := accesstest.New(t)
	g := accesstest.Grant("ann", access.NewKey)
	g.Ports = accesstest.Ports("22, 15432:5432")
	g.Accounts = []string{"deploy"}
	var given access.Handover
	outcome, err := s.Create(audit.WithActor(t.Context(), "root"), g, accesstest.Keep(&given))
	twtest.Check(t, err)

	signer := twtest.Must(sshkey.Parse(given.Bundle.PrivateKey))
	twtest.Check(t, s.LogIn("ann", signer.PublicKey()))
	accesstest.Equal(t, "the bundle's ports", target.Join(given.Bundle.Ports), target.Join(accesstest.Ports("8022:22, 15432:5432")))
	accesstest.Equal(t, "the bundle's relay", given.Bundle.Relays[0].Address, "relay.example:443")
	accesstest.Equal(t, "state", outcome.User.State, access.StateActive)
	accesstest.Equal(t, "changes applied", len(s.Applied), 1)
	twtest.Contains(t, strings.Join(outcome.Remarks(), " "), "Still pending at relay relay.example:443")

	event := s.ExpectEvents(audit.UserCreated)[0]
	accesstest.Equal(t, "actor", event.Actor, "root")
	accesstest.Equal(t, "time", event.Time, s.Now())
	twtest.Contains(t, event.Detail, "15432:5432", "accounts deploy")
}

func TestCreateWithProtectedKey(t *testing.T) {
	s := accesstest.New(t)
	b := s.Add(accesstest.Grant("ann", access.ProtectedKey)).Bundle
	_, err := ssh.ParsePrivateKey(b.PrivateKey)
	if _, ok := errors.AsType[*ssh.PassphraseMissingError](err); !ok {
		t.Errorf("reading the key without its passphrase: %v", err)
	}
	twtest.Check(t, s.LogIn("ann", b.PublicKey))
}

func TestCreateWithOwnKey(t *testing.T) {
	s := accesstest.New(t)
	g := accesstest.Grant("ann", access.OwnKey)
	accesstest.Equal(t, "bytes of private key", len(s.Add(g).Bundle.PrivateKey), 0)
	twtest.Check(t, s.LogIn("ann", g.Credential.Key))
}

func TestCreateWithCertificate(t *testing.T) {
	s := accesstest.New(t)
	s.Add(accesstest.Grant("ann", access.Certificate))
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
	accesstest.Equal(t, "layer 2", s.Show("ann").Key, access.LayerCertificate)

	cert := accesstest.Certify(s.AddAuthority(), accesstest.NewKey(), "ann")
	twtest.Check(t, s.LogIn("ann", cert))
	twtest.Must(s.Revoke(t.Context(), "ann"))
	accesstest.Is(t, s.LogIn("ann", cert), tunnel.Revoked)

	// Only a new user with certificates takes the name off the revocation list.
	s.AddUser("ann")
	accesstest.Is(t, s.LogIn("ann", cert), tunnel.Revoked)
	twtest.Must(s.Revoke(t.Context(), "ann"))
	s.Add(accesstest.Grant("ann", access.Certificate))
	twtest.Check(t, s.LogIn("ann", cert))
}

func TestCreateRefusesMistakes(t *testing.T) {
	s := accesstest.New(t)
	revoked := accesstest.NewKey()
	twtest.Must(s.RevokeKey(t.Context(), revocation.Key(ssh.FingerprintSHA256(revoked))))
	for want, spoil := range map[string]func(*access.Grant){
		"not a valid name":           func(g *access.Grant) { g.Name = "../ann" },
		"needs from 1 to":            func(g *access.Grant) { g.Ports = nil },
		"nor in allow_targets":       func(g *access.Grant) { g.Ports = accesstest.Ports("db.example:5432") },
		"in the past":                func(g *access.Grant) { g.Expires = s.Now() },
		"control character":          func(g *access.Grant) { g.Note = "one\ntwo" },
		"not the name of an account": func(g *access.Grant) { g.Accounts = []string{"a b"} },
		"its authority's":            func(g *access.Grant) { g.Credential.Kind = access.Certificate },
		"that key is revoked":        func(g *access.Grant) { g.Credential.Key = revoked },
	} {
		g := accesstest.Grant("ann", access.OwnKey)
		spoil(&g)
		var given access.Handover
		_, err := s.Create(t.Context(), g, accesstest.Keep(&given))
		accesstest.Misuse(t, err, want)
		accesstest.Equal(t, "delivered to", given.User, "")
	}
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
}

func TestNamesAndKeysAreTakenOnce(t *testing.T) {
	s := accesstest.New(t)
	ann := s.AddUser("ann")
	byHand := s.AddLine(accesstest.Postgres, "bob@tw")
	accesstest.Fails(t, s.CheckName(t.Context(), "ANN"), "tw rotate user")
	accesstest.Fails(t, s.CheckName(t.Context(), "bob"), "added by hand")
	twtest.Check(t, s.CheckName(t.Context(), "cy"))

	twtest.Must(s.Suspend(t.Context(), "ann")) // Her key is taken although it is not in the file.
	for _, key := range []ssh.PublicKey{ann.PublicKey, byHand} {
		g := accesstest.Grant("cy", access.OwnKey)
		g.Credential.Key = key
		_, err := s.Create(t.Context(), g, accesstest.Discard)
		accesstest.Is(t, err, access.ErrExists)
	}
}

func TestCreateAllMakesAllOrNone(t *testing.T) {
	s := accesstest.New(t)
	ann := accesstest.Grant("ann", access.OwnKey)
	sameKey := ann
	sameKey.Name = "bob"
	for _, second := range []access.Grant{accesstest.Grant("ANN", access.NewKey), sameKey} {
		grants := []access.Grant{ann, second}
		accesstest.Is(t, s.CheckAll(t.Context(), grants), access.ErrExists)
		_, err := s.CreateAll(t.Context(), grants, accesstest.Discard)
		if refused, ok := errors.AsType[*access.GrantError](err); !ok || refused.Index != 1 {
			t.Errorf("got %#v, want an error about the second grant", err)
		}
	}
	grants := []access.Grant{ann, accesstest.Grant("bob", access.Invite)}
	twtest.Check(t, s.CheckAll(t.Context(), grants))
	accesstest.Equal(t, "users", len(twtest.Must(s.Users(t.Context()))), 0)

	twtest.Must(s.CreateAll(t.Context(), grants, accesstest.Discard))
	accesstest.Equal(t, "users", len(twtest.Must(s.Users(t.Context()))), 2)
}

func TestCreateNeedsARelay(t *testing.T) {
	s := accesstest.New(t)
	twtest.Check(t, s.DB().DeleteRelay(t.Context(), s.Relay.ID))
	_, err := s.Create(t.Context(), accesstest.Grant("ann", access.NewKey), accesstest.Discard)
	accesstest.Fails(t, err, "no relay")
}

func TestCreateGrantsNothingAfterAFailedStep(t *testing.T) {
	for step, breakStep := range map[string]func(*testing.T, *accesstest.Server) (repair func(), err error){
		"deliver": func(*testing.T, *accesstest.Server) (func(), error) {
			return func() {}, errors.New("no room for the bundle")
		},
		"store the record": func(_ *testing.T, s *accesstest.Server) (func(), error) {
			return s.Fail("INSERT ON users"), nil
		},
		"write the key line": func(t *testing.T, s *accesstest.Server) (func(), error) {
			return accesstest.Obstruct(t, s.Keys().Path()), nil
		},
	} {
		t.Run(step, func(t *testing.T) {
			s := accesstest.New(t)
			var repair func()
			_, err := s.Create(t.Context(), accesstest.Grant("ann", access.NewKey), func(access.Handover) (err error) {
				repair, err = breakStep(t, s)
				return err
			})
			if err == nil || isIncomplete(err) {
				t.Fatalf("got %v, want an error that says that the bundle is worthless", err)
			}
			repair()
			accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
			accesstest.Equal(t, "changes applied", len(s.Applied), 0)
			accesstest.Equal(t, "users", len(twtest.Must(s.Users(t.Context()))), 0)
			accesstest.Equal(t, "UUIDs to add", len(s.Relay.Plan().Add), 0)
			s.ExpectEvents()
			s.AddUser("ann")
		})
	}
}

func TestRecoveryFinishesACreationWhoseLinesAreWritten(t *testing.T) {
	s := accesstest.New(t)
	repair := s.Fail("UPDATE ON users")
	grants := []access.Grant{accesstest.Grant("ann", access.NewKey), accesstest.Grant("bob", access.Invite)}
	_, err := s.CreateAll(t.Context(), grants, accesstest.Discard)
	accesstest.Equal(t, "incomplete", isIncomplete(err), true)

	// While recovery fails, nothing can be granted, but access can still be ended.
	_, err = s.Create(t.Context(), accesstest.Grant("cy", access.NewKey), accesstest.Discard)
	accesstest.Fails(t, err, accesstest.Injected)
	byHand := s.AddLine(accesstest.Postgres, "dan@tw")
	twtest.Must(s.Revoke(t.Context(), "dan"))
	accesstest.Is(t, s.LogIn("dan", byHand), tunnel.UnknownKey)

	repair()
	s.Relay.Sync()
	accesstest.Equal(t, "roster", s.Relay.Names(), "ann bob")
	accesstest.Equal(t, "bob", s.Show("bob").State, access.StateInvited)
}

func TestAChangeThatTheServerDoesNotConfirmIsInForce(t *testing.T) {
	s := accesstest.New(t)
	s.ApplyErr = errors.New("timed out")
	g := accesstest.Grant("ann", access.OwnKey)
	_, err := s.Create(t.Context(), g, accesstest.Discard)
	accesstest.Fails(t, err, "the server has not confirmed it")
	accesstest.Equal(t, "incomplete", isIncomplete(err), true)
	twtest.Check(t, s.LogIn("ann", g.Credential.Key))
}

func TestAChangeThatHasBegunIsFinished(t *testing.T) {
	s := accesstest.New(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	outcome, err := s.Create(ctx, accesstest.Grant("ann", access.NewKey), func(access.Handover) error {
		cancel()
		return nil
	})
	twtest.Check(t, err)
	accesstest.Equal(t, "state", outcome.User.State, access.StateActive)
}
