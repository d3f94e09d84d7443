package access_test

import (
	"errors"
	"testing"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

func TestRotateKeepsRightsAndEndsTheOldBundle(t *testing.T) {
	s := accesstest.New(t)
	old := s.AddUser("ann")
	s.SetKeyText(`from="192.0.2.0/24",` + s.KeyText())
	s.Relay.Sync()

	var given access.Handover
	twtest.Must(s.Rotate(t.Context(), "ann", access.Credential{}, accesstest.Keep(&given)))
	twtest.Check(t, s.LogIn("ann", given.Bundle.PublicKey))
	twtest.Contains(t, s.KeyText(), `from="192.0.2.0/24"`, accesstest.Postgres)
	accesstest.Is(t, s.LogIn("ann", old.PublicKey), tunnel.UnknownKey)
	accesstest.Equal(t, "reason", s.WhyGone(t.Context(), "ann", old.PublicKey), tunnel.Rotated)

	s.Relay.Sync()
	accesstest.Equal(t, "roster", s.Relay.Names(), "ann")
	accesstest.Equal(t, "the name of her new UUID", s.Relay.Roster[given.Bundle.UUID], "ann")
	s.ExpectEvents(audit.UserCreated, audit.UserRotated)
}

func TestRotateDoesNotResume(t *testing.T) {
	s := accesstest.New(t)
	s.AddUser("ann")
	twtest.Must(s.Suspend(t.Context(), "ann"))
	var given access.Handover
	twtest.Must(s.Rotate(t.Context(), "ann", access.Credential{}, accesstest.Keep(&given)))
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
	twtest.Must(s.Resume(t.Context(), "ann"))
	twtest.Check(t, s.LogIn("ann", given.Bundle.PublicKey))
}

func TestRotateKeepsRightsWhereTheyAre(t *testing.T) {
	s := accesstest.New(t)
	s.AddUser("ann")
	old := s.Add(accesstest.Grant("bob", access.Certificate)).Bundle

	_, err := s.Rotate(t.Context(), "ann", access.Credential{Kind: access.Certificate}, accesstest.Discard)
	accesstest.Misuse(t, err, "has a key line")
	_, err = s.Rotate(t.Context(), "bob", access.Credential{Kind: access.Invite}, accesstest.Discard)
	accesstest.Is(t, err, access.ErrTwoCredentials)

	var given access.Handover
	outcome := twtest.Must(s.Rotate(t.Context(), "bob", access.Credential{}, accesstest.Keep(&given)))
	accesstest.Equal(t, "certified", outcome.User.Certified, true)
	accesstest.Equal(t, "the same UUID", given.Bundle.UUID == old.UUID, false)
}

func TestAFailedRotation(t *testing.T) {
	s := accesstest.New(t)
	old := s.AddUser("ann")
	noRoom := errors.New("no room for the bundle")
	_, err := s.Rotate(t.Context(), "ann", access.Credential{}, func(access.Handover) error { return noRoom })
	accesstest.Is(t, err, noRoom)
	twtest.Check(t, s.LogIn("ann", old.PublicKey))

	// The old key goes before the record is stored, and the new one comes only after that.
	s.Fail("UPDATE ON users")
	_, err = s.Rotate(t.Context(), "ann", access.Credential{}, accesstest.Discard)
	accesstest.Fails(t, err, accesstest.Injected)
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
}
