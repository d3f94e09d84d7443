package serve

import (
	"cmp"
	"errors"
	"html/template"
	"net/http"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/cred/oidc"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/webapp"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// These paths are tw's own on every published application.
const (
	ownPages    = "/.tw/"
	signOnPath  = ownPages + "signon"
	signOutPath = ownPages + "signout"
)

// maxOwnQuery is small, because a parsed query takes many times its size.
const maxOwnQuery = 8 << 10

// doorPages answers a request at the web door that does not go to the application.
type doorPages struct {
	server *Server
	origin
	refusal error // refusal is why it does not.
}

func (p doorPages) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'")
	w.Header().Set("Referrer-Policy", "same-origin")
	guard := webapp.New(webapp.Config{Service: target.Service{Target: p.site.target()}, Origin: p.site.origin})
	if _, ok := guard.Admit(w, r); !ok {
		return
	}
	switch route := r.Method + " " + r.URL.Path; {
	case errors.Is(p.refusal, errOwnPage) && len(r.URL.RawQuery) > maxOwnQuery:
		p.write(w, http.StatusRequestURITooLong, doorPage{Title: "This address is too long", OffersSignOn: true})
	case route == "GET "+signOnPath && r.URL.Query().Has("state"):
		p.finishSignOn(w, r)
	case route == "GET "+signOnPath:
		p.beginSignOn(w, r, "/")
	case route == "GET "+signOutPath:
		p.write(w, http.StatusOK, doorPage{Title: "Sign out of " + p.site.service, OffersSignOut: true})
	case route == "POST "+signOutPath:
		p.signOut(w, r)
	case errors.Is(p.refusal, errOwnPage):
		p.write(w, http.StatusNotFound, doorPage{Title: "There is no such page"})
	default:
		p.refuse(w, r)
	}
}

// refuse sends a browser that has not signed on to the provider, and tells any other why it is kept out.
func (p doorPages) refuse(w http.ResponseWriter, r *http.Request) {
	err := p.refusal
	needsSignOn := errors.Is(err, errNoCookie) || errors.Is(err, tunnel.Expired)
	mode := r.Header.Get("Sec-Fetch-Mode")
	isVisit := r.Method == http.MethodGet && r.Header.Get("Upgrade") == "" && (mode == "" || mode == "navigate")
	switch {
	case errors.Is(err, tunnel.UnknownKey): // Anyone can make such a cookie up, so this is not recorded.
		p.write(w, http.StatusUnauthorized, doorPage{
			Title:        "This browser's access was ended",
			Problem:      "it was revoked or suspended, or has given way to a newer device",
			Next:         "To sign on again, you have to log in at your provider afresh.",
			OffersSignOn: true,
		})
	case needsSignOn && isVisit:
		p.beginSignOn(w, r, r.URL.RequestURI())
	case needsSignOn:
		p.write(w, http.StatusUnauthorized, doorPage{Title: "You are not signed on", OffersSignOn: true})
	default:
		p.recordRefusal(r)
		p.explain(w, err)
	}
}

// recordRefusal records that a browser which has signed on is kept out.
func (p doorPages) recordRefusal(r *http.Request) {
	if _, isRecorded := errors.AsType[forwardRefusal](p.refusal); isRecorded {
		return
	}
	key, _ := p.server.keyOfCookie(p.site, r) // Without one, the browser would have been sent to sign on.
	a := p.server.newAttempt(p.origin)
	if key != nil {
		record, _ := p.server.dir.DB.UserWithKey(r.Context(), sshkey.Text(key)) // A revoked key has no user.
		a.user = record.Name
	}
	a.refuse(key, p.refusal)
}

// explain shows as much of err as is meant for the person.
func (p doorPages) explain(w http.ResponseWriter, err error) {
	page := doorPage{Title: "You cannot open " + p.site.service, OffersSignOn: true}
	page.Next = "If this lasts, ask the server's operator."
	status := http.StatusForbidden
	signOnRefusal, isSignOnRefusal := errors.AsType[tunnel.SignOnRefusal](err)
	down, isDown := errors.AsType[*oidc.DownError](err)
	refusal, isForwardRefusal := errors.AsType[forwardRefusal](err)
	switch {
	case isDown:
		status = http.StatusServiceUnavailable
		page.Problem = "the server " + down.Summary()
	case isSignOnRefusal:
		page.Problem = signOnRefusal.Error()
		page.Next = cmp.Or(signOnRefusal.Hint, page.Next)
	case isForwardRefusal:
		status = http.StatusServiceUnavailable
		page.Problem = refusal.Error()
		page.Next = "Reload this page in a moment. " + page.Next
		page.OffersSignOn = false
	case errors.Is(err, access.ErrNotGranted), errors.Is(err, access.ErrNotAllowed):
		page.Problem = err.Error()
		page.Next = "Ask the server's operator for it. A new role counts once you sign on again."
	default:
		reason := access.ReasonOf(err)
		page.Problem = reason.Error()
		if !reason.Final() {
			status = http.StatusServiceUnavailable
		}
	}
	p.write(w, status, page)
}

// A doorPage is one of tw's own pages at a site.
type doorPage struct {
	Title         string
	Problem       string
	Next          string
	OffersSignOn  bool
	OffersSignOut bool
}

var doorTemplate = template.Must(template.New("page").Parse(`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{{.Title}}</title>
<style>
:root { color-scheme: light dark; font: 1rem/1.5 system-ui, sans-serif }
main { max-width: 36rem; margin: 15vh auto; padding: 0 1rem; overflow-wrap: anywhere }
p::first-letter { text-transform: uppercase }
button { font: inherit; padding: .4rem 1rem }
</style>
<main>
<h1>{{.Title}}</h1>
{{with .Problem}}<p>{{.}}.</p>{{end}}
{{with .Next}}<p>{{.}}</p>{{end}}
{{if .OffersSignOn}}<p><a href="` + signOnPath + `">Sign on again</a></p>{{end}}
{{if .OffersSignOut}}<form method="post" action="` + signOutPath + `"><button>Sign out</button></form>{{end}}
</main>
`))

func (doorPages) write(w http.ResponseWriter, status int, page doorPage) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_ = doorTemplate.Execute(w, page) // It fails only if the browser has gone.
}
