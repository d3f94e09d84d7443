// Package oidc is single sign-on with OpenID Connect: getting a token, checking it, and reading whom it names.
//
// A token's nonce is [Nonce] of the public key that it is to enrol, so whoever sees the token on its way cannot use
// it with another key.
package oidc

import (
	"context"
	"crypto"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"slices"

	gooidc "github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"golang.org/x/crypto/ssh"
)

// A Client is how tw is known at a provider. It has no secret, since users' machines run the flow.
type Client struct {
	Issuer string   `json:"issuer"`
	ID     string   `json:"client_id"`
	Scopes []string `json:"scopes,omitempty"`
}

// Nonce returns the nonce of a token for key.
func Nonce(key ssh.PublicKey) string {
	sum := sha256.Sum256(append([]byte("tw-signon-v1"), key.Marshal()...))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// A Provider is all that it takes to check a token with no network.
type Provider struct {
	Client
	Keys []jose.JSONWebKey `json:"keys"`
}

// algorithms has those with a public key.
var algorithms = []jose.SignatureAlgorithm{jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA}

// Lacks reports whether the token names a key that p does not have, as it does after a rotation.
func (p *Provider) Lacks(token string) bool {
	signed, err := jose.ParseSignedCompact(token, algorithms)
	return err == nil && !slices.ContainsFunc(p.Keys, func(k jose.JSONWebKey) bool { return k.KeyID == signed.Signatures[0].Header.KeyID })
}

// Verify checks a token's signature, issuer, audience and expiry. The nonce is for the caller to check.
func (p *Provider) Verify(ctx context.Context, token string) (*gooidc.IDToken, error) {
	keys, config := make([]crypto.PublicKey, len(p.Keys)), &gooidc.Config{ClientID: p.ID}
	for i, k := range p.Keys {
		keys[i] = k.Key
	}
	for _, a := range algorithms {
		config.SupportedSigningAlgs = append(config.SupportedSigningAlgs, string(a))
	}
	verified, err := gooidc.NewVerifier(p.Issuer, &gooidc.StaticKeySet{PublicKeys: keys}, config).Verify(ctx, token)
	if err != nil {
		return nil, err
	}
	// Some providers name all of a project's clients as the audience, and go-oidc does not ask which one got the token.
	var issuedTo struct {
		Client string `json:"azp"`
	}
	if err := verified.Claims(&issuedTo); err != nil || issuedTo.Client != "" && issuedTo.Client != p.ID {
		return nil, errors.New("the token was issued to another client")
	}
	return verified, nil
}
