package oidc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"

	gooidc "github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/tw-tunnel/tw/internal/text/display"
)

// A Flow is one run of the authorization code flow with PKCE. Pass the same one to [Source.Begin] and [Source.Finish].
type Flow struct {
	Redirect string // Redirect is the address to which the provider sends the browser back.
	State    string // State is a random value that ties the provider's answer to this run.
	Nonce    string // Nonce is copied into the token by the provider.
	Verifier string // Verifier is the PKCE secret.
}

func (s *Source) oauthConfig(ctx context.Context, flow Flow) (*oauth2.Config, error) {
	discovered, err := s.discovery.get(ctx, s.discover)
	if err != nil {
		return nil, fmt.Errorf("ask the provider %s: %w", s.Issuer, err)
	}
	endpoint := discovered.Endpoint()
	// Both addresses are checked, so that one error names all that is wrong.
	authErr := CheckURL(endpoint.AuthURL)
	tokenErr := CheckURL(endpoint.TokenURL)
	if err := errors.Join(authErr, tokenErr); err != nil {
		return nil, err
	}
	endpoint.AuthStyle = oauth2.AuthStyleInParams
	return &oauth2.Config{
		ClientID:    s.ID,
		Endpoint:    endpoint,
		RedirectURL: flow.Redirect,
		Scopes:      s.Scopes,
	}, nil
}

// Begin returns the address for the person's browser to open.
func (s *Source) Begin(ctx context.Context, flow Flow) (string, error) {
	oauth, err := s.oauthConfig(ctx, flow)
	if err != nil {
		return "", err
	}
	return oauth.AuthCodeURL(flow.State, gooidc.Nonce(flow.Nonce), oauth2.S256ChallengeOption(flow.Verifier)), nil
}

// Finish exchanges the query with which the browser has come back for an ID token. It does not check the token.
func (s *Source) Finish(ctx context.Context, flow Flow, answer url.Values) (string, error) {
	if answer.Get("state") != flow.State {
		return "", errors.New("that is the answer to another sign-on")
	}
	code := answer.Get("code")
	if code == "" {
		reason := cmp.Or(answer.Get("error_description"), answer.Get("error"))
		return "", errors.New("the provider says: " + display.Clip(reason, maxQuoted))
	}
	oauth, err := s.oauthConfig(ctx, flow)
	if err != nil {
		return "", err
	}
	tokens, err := oauth.Exchange(gooidc.ClientContext(ctx, s.HTTP), code, oauth2.VerifierOption(flow.Verifier))
	if err != nil {
		return "", err
	}
	token, _ := tokens.Extra("id_token").(string)
	if token == "" {
		return "", errors.New("the provider gave no ID token: the scopes must have openid")
	}
	return token, nil
}
