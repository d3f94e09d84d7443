package oidc

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

const (
	// KeyTTL is how long a provider's keys are used before they are fetched again.
	KeyTTL = 10 * time.Minute

	// MinFetchInterval is the least time between two fetches of the keys, so that strangers' tokens cannot flood the provider.
	MinFetchInterval = 3 * time.Second

	// maxTokenAge is how long after it was issued a token is accepted, however far off its expiry is.
	maxTokenAge = 10 * time.Minute

	// maxKeySetSize is the most bytes that are read of a provider's keys.
	maxKeySetSize = 128 << 10
)

// A Source talks to a provider, and caches its keys. It is safe for concurrent use.
type Source struct {
	Client
	HTTP *http.Client

	// mu guards the fields below. It is held during a fetch, so that concurrent callers share one.
	mu          sync.Mutex
	lastAttempt time.Time // lastAttempt is when the last fetch began.
	lastSuccess time.Time // lastSuccess is when the fetch that gave cached began.
	cached      *Provider

	discovery discoveryCache
}

// Provider returns the provider with its keys. If fresh is set, the keys were fetched after this call began.
// It may block for [MinFetchInterval] before it fetches them.
func (s *Source) Provider(ctx context.Context, fresh bool) (*Provider, error) {
	start := time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lastSuccess.After(start) {
		return s.cached, nil // Another caller fetched the keys while this one waited for the lock.
	}
	if !fresh && time.Since(s.lastSuccess) < KeyTTL {
		return s.cached, nil
	}
	if !wait.Sleep(ctx, time.Until(s.lastAttempt.Add(MinFetchInterval))) {
		return nil, ctx.Err()
	}
	s.lastAttempt = time.Now()
	keys, err := s.fetchKeys(ctx)
	if err != nil {
		return nil, err
	}
	s.cached = &Provider{Client: Client{Issuer: s.Issuer, ID: s.ID, Scopes: s.Scopes}, Keys: keys}
	s.lastSuccess = s.lastAttempt
	return s.cached, nil
}

func (s *Source) fetchKeys(ctx context.Context) ([]jose.JSONWebKey, error) {
	discovered, err := s.discover(ctx)
	if err != nil {
		return nil, err
	}
	body, err := s.get(ctx, discovered.KeysURL, "")
	if isDown(err) {
		return nil, err
	}
	if err != nil {
		return nil, fmt.Errorf("fetch the keys of %s: %w", s.Issuer, err)
	}
	keys, err := readSigningKeys(io.LimitReader(bytes.NewReader(body), maxKeySetSize))
	if err != nil {
		return nil, hint.Wrap(fmt.Errorf("read the keys of %s: %w", s.Issuer, err), signingKeyHint)
	}
	return keys, nil
}

const signingKeyHint = "the provider must sign ID tokens with a key pair; in Authentik, choose a Signing Key"

// readSigningKeys returns the public signing keys in a JSON Web Key Set. It returns at least one, or an error.
func readSigningKeys(r io.Reader) ([]jose.JSONWebKey, error) {
	// Each key is parsed separately, so that one of an unknown type does not spoil the others.
	var set struct{ Keys []json.RawMessage }
	if err := json.NewDecoder(r).Decode(&set); err != nil {
		return nil, err
	}
	var keys []jose.JSONWebKey
	for _, text := range set.Keys {
		var key jose.JSONWebKey
		if err := key.UnmarshalJSON(text); err != nil {
			continue
		}
		if key.IsPublic() && key.Use != "enc" {
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("it lists none for signatures")
	}
	return keys, nil
}

// Needs says what the server's rules go by.
type Needs struct {
	// RolesClaim is the dotted path to the claim that lists the roles. It is empty if none does.
	RolesClaim string

	// Address is set if any rule is for an e-mail address or a domain.
	Address bool
}

// Verify checks an ID token and its nonce, and returns the person that it names. For what is needed and is not in the
// token, it asks the provider's userinfo.
func (s *Source) Verify(ctx context.Context, tokens Tokens, nonce string, needs Needs) (Person, error) {
	provider, err := s.providerFor(ctx, tokens.ID)
	if err != nil {
		return Person{}, err
	}
	verified, err := provider.Verify(ctx, tokens.ID)
	if err != nil {
		return Person{}, err
	}
	if verified.Nonce != nonce || verified.Subject == "" {
		return Person{}, errors.New("the token has the wrong nonce, or no subject")
	}
	if time.Since(verified.IssuedAt) > maxTokenAge {
		return Person{}, errors.New("the token is more than ten minutes old")
	}
	var all claims
	if err := verified.Claims(&all); err != nil {
		return Person{}, err
	}
	if tokens.Access != "" && !isGoogle(s.Client) && all.needsUserinfo(needs) { // Google's token has all that it knows.
		info, err := s.userinfo(ctx, provider, verified, tokens.Access)
		if err != nil {
			return Person{}, err
		}
		all = all.with(info, needs.RolesClaim)
	}
	person, err := all.person(s.Issuer, verified.Subject, needs.RolesClaim)
	if err != nil {
		return Person{}, err
	}
	addressRoles := all.addressRoles(s.Client)
	if needs.RolesClaim == "email" && isGoogle(s.Client) && len(addressRoles) == 0 {
		person.Roles = nil
	}
	person.Roles = append(person.Roles, addressRoles...)
	person.Gap = all.gap(s.Client, tokens, needs)
	// A provider whose clock is ahead must not lengthen the person's access.
	person.SignedOn = time.Now()
	if verified.IssuedAt.Before(person.SignedOn) {
		person.SignedOn = verified.IssuedAt
	}
	return person, nil
}

// providerFor returns the provider, and fetches its keys again if the token names one that is not cached.
func (s *Source) providerFor(ctx context.Context, token string) (*Provider, error) {
	provider, err := s.Provider(ctx, false)
	if err != nil {
		return nil, err
	}
	if provider.LacksKeyFor(token) {
		return s.Provider(ctx, true)
	}
	return provider, nil
}
