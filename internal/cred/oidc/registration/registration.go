// Package registration says how tw is known at a sign-on provider. It is apart from package oidc so that reading a login link
// needs no HTTP client.
package registration

import (
	"fmt"
	"net/url"

	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
)

// maxQuoted is how many bytes of an address an error quotes.
const maxQuoted = 200

// A Client is how tw is known at a provider. A login link carries all of it, since users' machines run the flow.
type Client struct {
	Issuer string   `json:"issuer"`
	ID     string   `json:"client_id"`
	Scopes []string `json:"scopes,omitempty"`

	// Secret is for providers that want one even with PKCE. No check of tw's relies on it.
	Secret string `json:"client_secret,omitempty"`

	// RedirectPort is the loopback port to which the browser comes back from tw login. Zero means any.
	RedirectPort int `json:"redirect_port,omitempty"`
}

// CheckURL accepts a provider's address only if it is safe from eavesdroppers: https, or http on loopback.
func CheckURL(text string) error {
	u, err := url.Parse(text)
	if err != nil || !isSecure(u) {
		return fmt.Errorf("%q is not an https address", display.Clip(text, maxQuoted))
	}
	return nil
}

func isSecure(u *url.URL) bool {
	switch u.Scheme {
	case "https":
		return u.Host != ""
	case "http":
		return target.Target{Host: target.CanonicalHost(u.Hostname())}.IsLoopback()
	default:
		return false
	}
}
