package serve

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access/signon"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/oidc"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

const (
	signOnSeconds = 600 // A browser may stay at the provider for this long.
	maxReturnPath = 1000
)

// refuseSignOn records why a sign-on has failed, and tells the person.
func (p doorPages) refuseSignOn(w http.ResponseWriter, err error) {
	p.server.newAttempt(p.origin).refuse(nil, err)
	p.explain(w, err)
}

// A browserSignOn is one run of signing on. All of it follows from the secret in a cookie, so that a stranger makes the
// server keep nothing. The application may have chosen that secret, so the login must not follow from it.
type browserSignOn struct {
	provider *oidc.Source
	flow     oidc.Flow
}

// newSignOn returns the run that leads back to path.
func (p doorPages) newSignOn(secret, path string) (browserSignOn, error) {
	provider, err := p.server.dir.Provider()
	if err != nil {
		return browserSignOn{}, err
	}
	flow := oidc.Flow{
		Redirect: p.site.origin.String() + signOnPath,
		State:    cred.HashSecret("state"+secret+path) + "." + base64.RawURLEncoding.EncodeToString([]byte(path)),
		Nonce:    cred.HashSecret("nonce" + secret),
		Verifier: cred.HashSecret("verifier" + secret),
	}
	return browserSignOn{provider: provider, flow: flow}, nil
}

// hasEndedLogin reports whether the browser has a login cookie whose key has been taken away.
func (p doorPages) hasEndedLogin(r *http.Request) bool {
	key, err := p.server.keyOfCookie(p.site, r)
	if err != nil {
		return false
	}
	_, err = p.server.authorize(p.origin, identity{key: key})
	return errors.Is(err, tunnel.UnknownKey) || errors.Is(err, tunnel.Revoked)
}

func (p doorPages) beginSignOn(w http.ResponseWriter, r *http.Request, path string) {
	secret := rand.Text()
	if cookie, err := r.Cookie(signOnCookie); err == nil && len(cookie.Value) == len(secret) { // Another tab is at the provider.
		secret = cookie.Value
	}
	if len(path) > maxReturnPath {
		path = "/"
	}
	run, err := p.newSignOn(secret, path)
	if err != nil {
		p.refuseSignOn(w, err)
		return
	}
	run.flow.NeedsLogin = p.hasEndedLogin(r)
	address, err := run.provider.Begin(r.Context(), run.flow)
	if err != nil {
		p.refuseSignOn(w, err)
		return
	}
	setCookie(w, signOnCookie, secret, signOnSeconds)
	http.Redirect(w, r, address, http.StatusSeeOther)
}

// returnPath returns the path in a sign-on's state. It begins with a slash, so after an origin it cannot change the host.
func returnPath(state string) string {
	_, encoded, _ := strings.Cut(state, ".")
	path, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil || !strings.HasPrefix(string(path), "/") {
		return "/"
	}
	return string(path)
}

var errStaleSignOn = tunnel.SignOnRefusal{
	Reason: tunnel.BadToken,
	Detail: "it took too long, or was begun in another browser",
	Hint:   "Allow cookies for this site, and sign on again.",
}

func (p doorPages) finishSignOn(w http.ResponseWriter, r *http.Request) {
	path := returnPath(r.URL.Query().Get("state"))
	earlier, _ := p.server.keyOfCookie(p.site, r) // It is nil at a first sign-on.
	cookie, err := r.Cookie(signOnCookie)
	if err != nil && earlier == nil {
		p.explain(w, errStaleSignOn)
		return
	}
	if err == nil { // Otherwise another tab has finished first.
		setCookie(w, signOnCookie, "", deleteNow)
		login, err := p.enrol(r, cookie.Value, path, earlier)
		if err != nil {
			p.refuseSignOn(w, err)
			return
		}
		setCookie(w, loginCookie, login, int(p.server.dir.Settings.Get().SSOTTL.Value().Seconds()))
	}
	//nolint:gosec // The slash of returnPath ends the origin.
	http.Redirect(w, r, p.site.origin.String()+path, http.StatusSeeOther)
}

// enrol makes a browser that is back from the provider one of the person's devices, and returns its login cookie. earlier is
// the key that it has had, or nil.
func (p doorPages) enrol(r *http.Request, secret, path string, earlier ssh.PublicKey) (string, error) {
	run, err := p.newSignOn(secret, path)
	if err != nil {
		return "", err
	}
	tokens, err := run.provider.Finish(r.Context(), run.flow, r.URL.Query())
	if err != nil {
		return "", fmt.Errorf("%w: %w", tunnel.BadToken, err)
	}
	login := rand.Text()
	key, err := p.server.browserKey(p.site, login)
	if err != nil {
		return "", err
	}
	machine := signon.Machine{Key: key, Nonce: run.flow.Nonce, Name: p.site.service, IsBrowser: true}
	if earlier != nil {
		machine.Replaces = []string{ssh.FingerprintSHA256(earlier)}
	}
	_, err = p.server.dir.People.SignOn(r.Context(), tokens, machine) // The bundle is dropped, so nobody learns the UUID.
	return login, err
}

// signOut revokes the browser's device, so that a copy of its cookie is worthless too.
func (p doorPages) signOut(w http.ResponseWriter, r *http.Request) {
	if key, _ := p.server.keyOfCookie(p.site, r); key != nil {
		if err := p.server.revokeBrowser(r.Context(), key); err != nil {
			p.server.log.Error("a browser is not signed out", "problem", err)
			page := doorPage{Title: "You are still signed on", Problem: "the server could not sign you out", OffersSignOut: true}
			p.write(w, http.StatusServiceUnavailable, page)
			return
		}
	}
	setCookie(w, loginCookie, "", deleteNow)
	next := "You are still signed on at your provider, and at other applications."
	p.write(w, http.StatusOK, doorPage{Title: "You are signed out of " + p.site.service, Next: next, OffersSignOn: true})
}

func (s *Server) revokeBrowser(ctx context.Context, key ssh.PublicKey) error {
	record, err := s.dir.DB.UserWithKey(ctx, sshkey.Text(key))
	if errors.Is(err, serverdb.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	device := record.DeviceWithKey(sshkey.Text(key))
	if device == nil {
		return nil
	}
	ctx = audit.WithActor(context.WithoutCancel(ctx), record.Name+" (signing out)")
	_, err = s.dir.Access.RevokeDevice(ctx, record.Name, device.Name)
	return err
}
