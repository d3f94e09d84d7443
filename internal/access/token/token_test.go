package token_test

import (
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/token"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
)

func TestATokenWorksUntilItIsRevoked(t *testing.T) {
	s := accesstest.New(t)
	tokens := token.New(s.DB(), s.Now)
	created, text, err := tokens.Create(t.Context(), "ci", true)
	twtest.Check(t, err)
	accesstest.Equal(t, "created", created, serverdb.Token{Name: "ci", ReadOnly: true, Created: s.Now()})
	accesstest.Equal(t, "found", twtest.Must(tokens.Find(t.Context(), text)), created)
	_, err = tokens.Find(t.Context(), cred.HashSecret(text)) // What is stored is no token.
	accesstest.Is(t, err, token.ErrUnknown)

	twtest.Check(t, tokens.Revoke(t.Context(), "CI"))
	_, err = tokens.Find(t.Context(), text)
	accesstest.Is(t, err, token.ErrUnknown)
	accesstest.Fails(t, tokens.Revoke(t.Context(), "ci"), "no token of that name")
	accesstest.Equal(t, "detail", s.ExpectEvents(audit.TokenCreated, audit.TokenRevoked)[0].Detail, "ci, read-only")
}

func TestTokenNames(t *testing.T) {
	s := accesstest.New(t)
	tokens := token.New(s.DB(), s.Now)
	created, _, err := tokens.Create(t.Context(), "", false)
	twtest.Check(t, err)
	twtest.Contains(t, created.Name, "token-")
	_, _, err = tokens.Create(t.Context(), strings.ToUpper(created.Name), false)
	accesstest.Is(t, err, access.ErrExists)
	_, _, err = tokens.Create(t.Context(), "a b", false)
	accesstest.Misuse(t, err, "not a valid name")
}

func TestAFailedEventStopsATokenButNotItsRevocation(t *testing.T) {
	s := accesstest.New(t)
	tokens := token.New(s.DB(), s.Now)
	_, _, err := tokens.Create(t.Context(), "old", false)
	twtest.Check(t, err)
	s.Fail("INSERT ON events")
	_, _, err = tokens.Create(t.Context(), "new", false)
	accesstest.Fails(t, err, accesstest.Injected)
	accesstest.Fails(t, tokens.Revoke(t.Context(), "old"), accesstest.Injected)
	accesstest.Equal(t, "tokens", len(twtest.Must(tokens.List(t.Context()))), 0)
}
