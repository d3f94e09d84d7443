package oidc

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"sync"
	"time"

	gooidc "github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"golang.org/x/oauth2"

	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
)

const (
	// KeyLife is how long a provider's keys are used before they are fetched again.
	KeyLife = 10 * time.Minute

	// Pause is the least time between two fetches, whatever tokens strangers show.
	Pause = 3 * time.Second

	// tokenLife is how long a token is taken, however far off its expiry is.
	tokenLife = 10 * time.Minute
)

// A Source talks to a provider, and keeps its keys.
type Source struct {
	Client
	HTTP *http.Client

	mu      sync.Mutex
	asked   time.Time
	fetched time.Time
	known   *Provider
}

// Provider returns the provider with its keys. With fresh, those are from after this call began.
func (s *Source) Provider(ctx context.Context, fresh bool) (*Provider, error) {
	start := time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fetched.After(start) || !fresh && time.Since(s.fetched) < KeyLife {
		return s.known, nil
	}
	if !wait.Sleep(ctx, time.Until(s.asked.Add(Pause))) {
		return nil, ctx.Err()
	}
	s.asked = time.Now()
	keys, err := s.fetchKeys(ctx)
	if err != nil {
		return nil, fmt.Errorf("fetch the keys of %s: %w", s.Issuer, err)
	}
	s.known, s.fetched = &Provider{s.Client, keys}, s.asked
	return s.known, nil
}

func (s *Source) fetchKeys(ctx context.Context) (keys []jose.JSONWebKey, _ error) {
	found, err := gooidc.NewProvider(gooidc.ClientContext(ctx, s.HTTP), s.Issuer)
	if err != nil {
		return nil, err
	}
	var about struct {
		Keys string `json:"jwks_uri"`
	}
	_ = found.Claims(&about) // it has been parsed once
	if err := CheckURL(about.Keys); err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, about.Keys, nil)
	if err != nil {
		return nil, err
	}
	resp, err := s.HTTP.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	var set struct{ Keys []json.RawMessage }
	if err := json.NewDecoder(io.LimitReader(resp.Body, 128<<10)).Decode(&set); err != nil {
		return nil, err
	}
	for _, text := range set.Keys { // one of an unknown type spoils no other
		if key := new(jose.JSONWebKey); key.UnmarshalJSON(text) == nil && key.IsPublic() && key.Use != "enc" {
			keys = append(keys, *key)
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("it lists none for signatures")
	}
	return keys, nil
}

// Verify checks a token and its nonce, and returns whom it names. rolesClaim is the path to the roles, with dots.
func (s *Source) Verify(ctx context.Context, token, nonce, rolesClaim string) (Person, error) {
	p, err := s.Provider(ctx, false)
	if err == nil && p.Lacks(token) {
		p, err = s.Provider(ctx, true)
	}
	if err != nil {
		return Person{}, err
	}
	verified, err := p.Verify(ctx, token)
	if err != nil {
		return Person{}, err
	}
	if verified.Nonce != nonce || verified.Subject == "" {
		return Person{}, errors.New("the token has the wrong nonce, or no subject")
	}
	if time.Since(verified.IssuedAt) > tokenLife {
		return Person{}, errors.New("the token is more than ten minutes old")
	}
	var all claims
	err = verified.Claims(&all)
	person := all.person(s.Issuer, verified.Subject, rolesClaim)
	if person.SignedOn = time.Now(); verified.IssuedAt.Before(person.SignedOn) {
		person.SignedOn = verified.IssuedAt
	}
	return person, err
}

// A Flow is one run of the code flow with PKCE.
type Flow struct {
	Redirect, State, Nonce, Verifier string
}

func (s *Source) config(ctx context.Context, f Flow) (*oauth2.Config, error) {
	found, err := gooidc.NewProvider(gooidc.ClientContext(ctx, s.HTTP), s.Issuer)
	if err != nil {
		return nil, fmt.Errorf("ask the provider %s: %w", s.Issuer, err)
	}
	endpoint := found.Endpoint()
	if err := errors.Join(CheckURL(endpoint.AuthURL), CheckURL(endpoint.TokenURL)); err != nil {
		return nil, err
	}
	endpoint.AuthStyle = oauth2.AuthStyleInParams
	return &oauth2.Config{ClientID: s.ID, Endpoint: endpoint, RedirectURL: f.Redirect, Scopes: s.Scopes}, nil
}

// Begin returns the address for the person's browser.
func (s *Source) Begin(ctx context.Context, f Flow) (string, error) {
	config, err := s.config(ctx, f)
	if err != nil {
		return "", err
	}
	return config.AuthCodeURL(f.State, gooidc.Nonce(f.Nonce), oauth2.S256ChallengeOption(f.Verifier)), nil
}

// Finish turns the query with which the browser has come back into a token, which it does not check.
func (s *Source) Finish(ctx context.Context, f Flow, answer url.Values) (string, error) {
	if answer.Get("state") != f.State {
		return "", errors.New("that is the answer to another sign-on")
	}
	if answer.Get("code") == "" {
		return "", errors.New("the provider says: " + display.Clip(cmp.Or(answer.Get("error_description"), answer.Get("error")), 200))
	}
	config, err := s.config(ctx, f)
	if err != nil {
		return "", err
	}
	tokens, err := config.Exchange(gooidc.ClientContext(ctx, s.HTTP), answer.Get("code"), oauth2.VerifierOption(f.Verifier))
	if err != nil {
		return "", err
	}
	if token, _ := tokens.Extra("id_token").(string); token != "" {
		return token, nil
	}
	return "", errors.New("the provider gave no ID token: the scopes must have openid")
}

// CheckURL reports whether an address of a provider's is safe from eavesdroppers.
func CheckURL(text string) error {
	u, err := url.Parse(text)
	if err != nil || u.Host == "" || u.Scheme != "https" && (u.Scheme != "http" || !target.Target{Host: target.CanonicalHost(u.Hostname())}.IsLoopback()) {
		return fmt.Errorf("%q is not an https address", display.Clip(text, 200))
	}
	return nil
}
