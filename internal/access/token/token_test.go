package token_test

import (
	"context"
	"log/slog"
	"strings"
	"testing"
	"time"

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
	tokens := token.New(s.Registry)
	created, text, err := tokens.Create(t.Context(), "ci", token.Read, time.Time{})
	twtest.Check(t, err)
	accesstest.Equal(t, "created", created, serverdb.Token{Name: "ci", Scope: "read", ReadOnly: true, Created: s.Now()})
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
	tokens := token.New(s.Registry)
	created, _, err := tokens.Create(t.Context(), "", token.Admin, time.Time{})
	twtest.Check(t, err)
	twtest.Contains(t, created.Name, "token-")
	_, _, err = tokens.Create(t.Context(), strings.ToUpper(created.Name), token.Admin, time.Time{})
	accesstest.Is(t, err, access.ErrExists)
	_, _, err = tokens.Create(t.Context(), "a b", token.Admin, time.Time{})
	accesstest.Misuse(t, err, "not a valid name")
}

func TestAFailedEventStopsATokenButNotItsRevocation(t *testing.T) {
	s := accesstest.New(t)
	tokens := token.New(s.Registry)
	_, old, err := tokens.Create(t.Context(), "old", token.Admin, time.Time{})
	twtest.Check(t, err)
	repair := s.Fail("INSERT ON events")
	_, _, err = tokens.Create(t.Context(), "new", token.Admin, time.Time{})
	accesstest.Fails(t, err, accesstest.Injected)
	twtest.Check(t, tokens.Revoke(t.Context(), "old"))
	_, err = tokens.Find(t.Context(), old)
	accesstest.Is(t, err, token.ErrUnknown)

	repair()
	twtest.Check(t, s.FinishRemovals(t.Context()))
	accesstest.Equal(t, "tokens", len(twtest.Must(tokens.List(t.Context()))), 0)
}

func TestATokenExpiresButIsKept(t *testing.T) {
	s := accesstest.New(t)
	tokens := token.New(s.Registry)
	_, text, err := tokens.Create(t.Context(), "ci", token.Leases, s.Now().Add(time.Hour))
	twtest.Check(t, err)
	twtest.Contains(t, s.Events()[0].Detail, "ci, scope leases, expires 2030-")
	s.Advance(time.Hour)
	_, err = tokens.Find(t.Context(), text)
	accesstest.Is(t, err, token.ErrExpired)
	s.Advance(-time.Second)
	twtest.Must(tokens.Find(t.Context(), text))
}

func TestALastUseIsWrittenApartFromTheRequestAndRarely(t *testing.T) {
	s := accesstest.New(t)
	tokens := token.New(s.Registry)
	_, text, err := tokens.Create(t.Context(), "ci", token.Read, time.Time{})
	twtest.Check(t, err)
	use := func() time.Time {
		twtest.Must(tokens.Find(t.Context(), text))
		stopped, stop := context.WithCancel(t.Context())
		stop()
		tokens.RecordUses(stopped, slog.New(slog.DiscardHandler))
		return twtest.Must(tokens.List(t.Context()))[0].LastUsed
	}

	repair := s.Fail("UPDATE ON tokens")
	accesstest.Equal(t, "while writes fail", use(), time.Time{})
	repair()
	first := s.Now()
	accesstest.Equal(t, "the first use", use(), first)
	s.Advance(59 * time.Second)
	accesstest.Equal(t, "within a minute", use(), first)
	s.Advance(time.Second)
	accesstest.Equal(t, "after a minute", use(), s.Now())
}

func TestAnUnknownScopeAllowsNothingAndNeedsAdmin(t *testing.T) {
	for _, unknown := range []token.Scope{"", "root"} {
		for _, scope := range token.Scopes {
			accesstest.Equal(t, "includes "+string(scope), unknown.Includes(scope), false)
			accesstest.Equal(t, "is in "+string(scope), scope.Includes(unknown), scope == token.Admin)
		}
		_, err := token.ParseScope(string(unknown))
		accesstest.Misuse(t, err, "read, leases, users, admin")
	}
}
