// Package provider runs a real OpenID Connect provider on loopback for tests: zitadel's, with its example storage.
//
// Call [Start], and then say with [Provider.As] who logs in.
package provider

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/zitadel/oidc/v3/example/server/storage"
	"github.com/zitadel/oidc/v3/pkg/oidc"
	"github.com/zitadel/oidc/v3/pkg/op"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// ClientID names the provider's only client, which is public and must use PKCE.
const ClientID = "tw"

// The example storage has this account built in. Every login uses it, with the claims from [Provider.As].
const (
	exampleUser     = "test-user2"
	examplePassword = "verysecure"
)

const rsaKeyBits = 2048

// Claims holds the claims of a token by their names.
type Claims = map[string]any

// A Provider logs in whoever was last given to [Provider.As], and asks for no password.
type Provider struct {
	*storage.Storage

	// Issuer is the provider's URL.
	Issuer string

	mu     sync.Mutex
	person Claims
	key    signingKey
}

// Start runs a provider until the test ends. Its client may be redirected to the given URLs.
func Start(t testing.TB, redirects ...string) *Provider {
	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)

	users := storage.NewUserStore(server.URL)
	clients := map[string]*storage.Client{ClientID: storage.NativeClient(ClientID, redirects...)}
	p := &Provider{Storage: storage.NewStorageWithClients(users, clients), Issuer: server.URL}
	p.Rotate()

	config := &op.Config{CryptoKey: [32]byte{1}, CodeMethodS256: true}
	handler := twtest.Must(op.NewProvider(config, p, op.StaticIssuer(server.URL), op.WithAllowInsecure()))
	mux.Handle("/", handler)
	mux.HandleFunc("/login/username", func(w http.ResponseWriter, r *http.Request) {
		id := r.URL.Query().Get("authRequestID")
		if err := p.CheckUsernamePassword(exampleUser, examplePassword, id); err != nil {
			t.Error(err)
		}
		http.Redirect(w, r, "/authorize/callback?id="+id, http.StatusFound)
	})
	return p
}

// As sets the claims of the next logins. They must include sub.
func (p *Provider) As(person Claims) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.person = person
}

// Rotate replaces the signing key.
func (p *Provider) Rotate() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.key = signingKey{
		id:      rand.Text(),
		private: twtest.Must(rsa.GenerateKey(rand.Reader, rsaKeyBits)),
	}
}

// Sign returns an ID token for the current person, in which claims replace the valid ones. Tests use it for tokens
// that no honest provider would issue.
func (p *Provider) Sign(claims Claims) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	all := Claims{
		"iss": p.Issuer,
		"aud": ClientID,
		"iat": time.Now().Unix(),
		"exp": time.Now().Add(time.Hour).Unix(),
	}
	maps.Copy(all, p.person)
	maps.Copy(all, claims)
	payload := twtest.Must(json.Marshal(all))

	key := jose.JSONWebKey{Key: p.key.private, KeyID: p.key.id}
	signer := twtest.Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: key}, nil))
	signed := twtest.Must(signer.Sign(payload))
	return twtest.Must(signed.CompactSerialize())
}

// SetUserinfoFromRequest implements op.CanSetUserinfoFromRequest.
func (p *Provider) SetUserinfoFromRequest(_ context.Context, info *oidc.UserInfo, _ op.IDTokenRequest, _ []string) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	claims, err := json.Marshal(p.person)
	if err != nil {
		return err
	}
	return json.Unmarshal(claims, info)
}

// SigningKey implements op.Storage.
func (p *Provider) SigningKey(context.Context) (op.SigningKey, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.key, nil
}

// KeySet implements op.Storage.
func (p *Provider) KeySet(context.Context) ([]op.Key, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return []op.Key{publicKey{signingKey: p.key}}, nil
}

// A signingKey implements op.SigningKey.
type signingKey struct {
	id      string
	private *rsa.PrivateKey
}

func (k signingKey) ID() string                                { return k.id }
func (k signingKey) Key() any                                  { return k.private }
func (signingKey) SignatureAlgorithm() jose.SignatureAlgorithm { return jose.RS256 }

// A publicKey implements op.Key, for the public half of a signing key.
type publicKey struct{ signingKey }

func (k publicKey) Key() any                         { return k.private.Public() }
func (publicKey) Algorithm() jose.SignatureAlgorithm { return jose.RS256 }
func (publicKey) Use() string                        { return "sig" }
