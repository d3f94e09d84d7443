package oidc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	gooidc "github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/tw-tunnel/tw/internal/cred/oidc/registration"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// A Flow is one run of the authorization code flow with PKCE. Pass the same one to [Source.Begin] and [Source.Finish].
type Flow struct {
	Redirect string // Redirect is the address to which the provider sends the browser back.
	State    string // State is a random value that ties the provider's answer to this run.
	Nonce    string // Nonce is copied into the token by the provider.
	Verifier string // Verifier is the PKCE secret.

	// NeedsLogin asks the provider to have the person log in, even if they have a session there.
	NeedsLogin bool
}

func (s *Source) oauthConfig(ctx context.Context, flow Flow) (*oauth2.Config, error) {
	discovered, err := s.discovery.get(ctx, s.discover)
	if err != nil {
		return nil, err
	}
	endpoint := oauth2.Endpoint{AuthURL: discovered.AuthURL, TokenURL: discovered.TokenURL, AuthStyle: oauth2.AuthStyleInParams}
	// Both addresses are checked, so that one error names all that is wrong.
	authErr := registration.CheckURL(endpoint.AuthURL)
	tokenErr := registration.CheckURL(endpoint.TokenURL)
	if err := errors.Join(authErr, tokenErr); err != nil {
		return nil, err
	}
	if s.Secret != "" && !slices.Contains(discovered.AuthMethods, "client_secret_post") {
		endpoint.AuthStyle = oauth2.AuthStyleInHeader
	}
	return &oauth2.Config{
		ClientID:     s.ID,
		ClientSecret: s.Secret,
		Endpoint:     endpoint,
		RedirectURL:  flow.Redirect,
		Scopes:       s.Scopes,
	}, nil
}

// Begin returns the address for the person's browser to open.
func (s *Source) Begin(ctx context.Context, flow Flow) (string, error) {
	oauth, err := s.oauthConfig(ctx, flow)
	if err != nil {
		return "", err
	}
	options := []oauth2.AuthCodeOption{gooidc.Nonce(flow.Nonce), oauth2.S256ChallengeOption(flow.Verifier)}
	if flow.NeedsLogin {
		options = append(options, oauth2.SetAuthURLParam("prompt", "login"))
	}
	return oauth.AuthCodeURL(flow.State, options...), nil
}

// Finish exchanges the query with which the browser has come back for tokens. It does not check them.
func (s *Source) Finish(ctx context.Context, flow Flow, answer url.Values) (Tokens, error) {
	if answer.Get("state") != flow.State {
		return Tokens{}, errors.New("that is the answer to another sign-on")
	}
	code := answer.Get("code")
	if code == "" {
		return Tokens{}, s.says(cmp.Or(answer.Get("error_description"), answer.Get("error")))
	}
	oauth, err := s.oauthConfig(ctx, flow)
	if err != nil {
		return Tokens{}, err
	}
	tokens, err := oauth.Exchange(gooidc.ClientContext(ctx, s.HTTP), code, oauth2.VerifierOption(flow.Verifier))
	if err != nil {
		return Tokens{}, s.explainExchange(err)
	}
	idToken, _ := tokens.Extra("id_token").(string)
	if idToken == "" {
		return Tokens{}, errors.New("the provider gave no ID token: the scopes must have openid")
	}
	return Tokens{ID: idToken, Access: tokens.AccessToken}, nil
}

// says quotes a provider, which may have quoted the client's secret.
func (s *Source) says(text string) error {
	if s.Secret != "" {
		text = strings.NewReplacer(s.Secret, "[hidden]", url.QueryEscape(s.Secret), "[hidden]").Replace(text)
	}
	return errors.New("the provider says: " + display.Clip(text, maxQuoted))
}

// ErrClientRefused says that a provider does not know tw's client id, or wants another secret.
var ErrClientRefused = errors.New("tw's client id or secret is refused")

// explainExchange puts a failure at the token endpoint into words. It never quotes a whole answer.
func (s *Source) explainExchange(err error) error {
	if _, ok := errors.AsType[*url.Error](err); ok {
		return s.down(err)
	}
	refusal, ok := errors.AsType[*oauth2.RetrieveError](err)
	if !ok {
		return errors.New("the provider's token endpoint answers with something else than tokens")
	}
	status := statusError(refusal.Response.StatusCode)
	if status.isOutage() {
		return s.down(status)
	}
	if refusal.ErrorCode == "" {
		return fmt.Errorf("ask the provider's token endpoint: %w", status)
	}
	said := s.says(strings.TrimSuffix(refusal.ErrorCode+": "+refusal.ErrorDescription, ": "))
	// Google reports a missing secret as invalid_request.
	wantsSecret := refusal.ErrorCode == "invalid_request" && strings.Contains(refusal.ErrorDescription, "client_secret")
	if wantsSecret || refusal.ErrorCode == "invalid_client" || refusal.ErrorCode == "unauthorized_client" {
		return hint.Wrap(fmt.Errorf("%w: %w", ErrClientRefused, said),
			"the operator should check sso_client_id and sso_client_secret, and after a change hand out a new login link")
	}
	return said
}
