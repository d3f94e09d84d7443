// Package provider runs a real OpenID Connect provider on loopback for tests: zitadel's, with its example storage.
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

// ClientID is that of its one client, which is public and must use PKCE.
const ClientID = "tw"

// Claims are those of a token.
type Claims = map[string]any

// A Provider logs in whoever was last given to [Provider.As], with no question.
type Provider struct {
	*storage.Storage
	Issuer string

	mu     sync.Mutex
	person Claims
	key    key
}

// Start runs one until the test ends.
func Start(t testing.TB, redirects ...string) *Provider {
	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	clients := map[string]*storage.Client{ClientID: storage.NativeClient(ClientID, redirects...)}
	p := &Provider{Storage: storage.NewStorageWithClients(storage.NewUserStore(server.URL), clients), Issuer: server.URL}
	p.Rotate()
	handler := twtest.Must(op.NewProvider(&op.Config{CryptoKey: [32]byte{1}, CodeMethodS256: true}, p, op.StaticIssuer(server.URL), op.WithAllowInsecure()))
	mux.Handle("/", handler)
	mux.HandleFunc("/login/username", func(w http.ResponseWriter, r *http.Request) {
		id := r.URL.Query().Get("authRequestID")
		if err := p.CheckUsernamePassword("test-user2", "verysecure", id); err != nil { // the example's
			t.Error(err)
		}
		http.Redirect(w, r, "/authorize/callback?id="+id, http.StatusFound)
	})
	return p
}

// As sets the claims of the next logins, which must have sub.
func (p *Provider) As(person Claims) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.person = person
}

// Rotate replaces the signing key.
func (p *Provider) Rotate() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.key = key{rand.Text(), twtest.Must(rsa.GenerateKey(rand.Reader, 2048))}
}

// Sign returns a token that is good but for what claims change, as no honest provider would issue.
func (p *Provider) Sign(claims Claims) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	all := Claims{"iss": p.Issuer, "aud": ClientID, "iat": time.Now().Unix(), "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(all, p.person)
	maps.Copy(all, claims)
	signer := twtest.Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: jose.JSONWebKey{Key: p.key.secret, KeyID: p.key.id}}, nil))
	return twtest.Must(twtest.Must(signer.Sign(twtest.Must(json.Marshal(all)))).CompactSerialize())
}

// SetUserinfoFromRequest implements op.CanSetUserinfoFromRequest.
func (p *Provider) SetUserinfoFromRequest(_ context.Context, info *oidc.UserInfo, _ op.IDTokenRequest, _ []string) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return json.Unmarshal(twtest.Must(json.Marshal(p.person)), info)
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
	return []op.Key{publicKey{p.key}}, nil
}

type key struct {
	id     string
	secret *rsa.PrivateKey
}

func (k key) ID() string                                { return k.id }
func (k key) Key() any                                  { return k.secret }
func (key) SignatureAlgorithm() jose.SignatureAlgorithm { return jose.RS256 }

type publicKey struct{ key }

func (k publicKey) Key() any                         { return k.secret.Public() }
func (publicKey) Algorithm() jose.SignatureAlgorithm { return jose.RS256 }
func (publicKey) Use() string                        { return "sig" }
