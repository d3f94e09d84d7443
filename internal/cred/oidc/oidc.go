// Package oidc is single sign-on with OpenID Connect.
//
// A [Source] talks to a provider. On a user's machine, [Source.Obtain] gets an ID token. On the server,
// [Source.Verify] checks the token and returns the [Person] that it names. A relay, which does not talk to the
// provider, checks tokens with a [Provider] that the server has sent it.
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

	"github.com/tw-tunnel/tw/internal/cred/oidc/registration"
)

// A Client is how tw is known at a provider.
type Client = registration.Client

// Tokens are what a provider issues at a sign-on.
type Tokens struct {
	ID string

	// Access lets the server ask the provider's userinfo. It is empty if the client is too old to pass it on.
	Access string
}

// Nonce returns the nonce of a token for key.
func Nonce(key ssh.PublicKey) string {
	sum := sha256.Sum256(append([]byte("tw-signon-v1"), key.Marshal()...))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// A Provider holds what is needed to check a token without the network. It goes to relays, so its Client has no secret.
type Provider struct {
	Client
	Keys []jose.JSONWebKey `json:"keys"`
}

// algorithms are the signature algorithms that are accepted, which are those with a public key.
var algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512,
	jose.PS256, jose.PS384, jose.PS512,
	jose.ES256, jose.ES384, jose.ES512,
	jose.EdDSA,
}

var errOtherClient = errors.New("the token was issued to another client")

// LacksKeyFor reports whether the token names a key that p does not have, as happens after the provider rotates its keys.
func (p *Provider) LacksKeyFor(token string) bool {
	signed, err := jose.ParseSignedCompact(token, algorithms)
	if err != nil {
		return false
	}
	keyID := signed.Signatures[0].Header.KeyID
	return !slices.ContainsFunc(p.Keys, func(key jose.JSONWebKey) bool { return key.KeyID == keyID })
}

// Verify checks a token's signature, issuer, audience and expiry. The caller must check the nonce.
func (p *Provider) Verify(ctx context.Context, token string) (*gooidc.IDToken, error) {
	verified, err := p.verifier().Verify(ctx, token)
	if err != nil {
		return nil, err
	}
	// Some providers name all of a project's clients as the audience, and go-oidc does not ask which one got the token.
	var issuedTo struct {
		Client string `json:"azp"`
	}
	if err := verified.Claims(&issuedTo); err != nil {
		return nil, errOtherClient
	}
	if issuedTo.Client != "" && issuedTo.Client != p.ID {
		return nil, errOtherClient
	}
	return verified, nil
}

func (p *Provider) keySet() *gooidc.StaticKeySet {
	keys := make([]crypto.PublicKey, len(p.Keys))
	for i, key := range p.Keys {
		keys[i] = key.Key
	}
	return &gooidc.StaticKeySet{PublicKeys: keys}
}

func (p *Provider) verifier() *gooidc.IDTokenVerifier {
	options := &gooidc.Config{ClientID: p.ID}
	for _, algorithm := range algorithms {
		options.SupportedSigningAlgs = append(options.SupportedSigningAlgs, string(algorithm))
	}
	return gooidc.NewVerifier(p.Issuer, p.keySet(), options)
}

// maxQuoted is how many bytes of a provider's text an error quotes.
const maxQuoted = 200
