package serve

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"net/http"

	"golang.org/x/crypto/ssh"
)

// With the prefix __Host-, neither the relay's pages nor another application's can set these cookies. The proxy keeps them
// from the application by their common beginning, but a script in its page can set one that the browser does not have yet.
const (
	loginCookie  = "__Host-tw"
	signOnCookie = loginCookie + "-signon"

	deleteNow = -1
)

// browserKey returns the key that stands for a browser in authorized_keys. It takes the host key to derive it from the cookie,
// so the cookie logs in nowhere but at its own site, and the server has nothing to store.
func (s *Server) browserKey(site site, secret string) (ssh.PublicKey, error) {
	signature, err := s.hostKey.Sign(rand.Reader, []byte("tw-browser-v1\n"+site.origin.Host+"\n"+secret))
	if err != nil {
		return nil, err
	}
	seed := sha256.Sum256(signature.Blob) // An Ed25519 signature depends only on the key and the message.
	return ssh.NewPublicKey(ed25519.NewKeyFromSeed(seed[:]).Public())
}

func (s *Server) keyOfCookie(site site, r *http.Request) (ssh.PublicKey, error) {
	cookie, err := r.Cookie(loginCookie)
	if err != nil {
		return nil, errNoCookie
	}
	return s.browserKey(site, cookie.Value)
}

func setCookie(w http.ResponseWriter, name, value string, seconds int) {
	http.SetCookie(w, &http.Cookie{
		Name: name, Value: value, Path: "/", MaxAge: seconds, Secure: true, HttpOnly: true, SameSite: http.SameSiteLaxMode,
	})
}
