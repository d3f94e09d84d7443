package dashboard

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"slices"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/oidc"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// offersSignOn reports whether an operator can log in through the provider.
func (d *Dashboard) offersSignOn() bool {
	_, err := d.access.Provider()
	return err == nil && d.access.Settings.Get().SSOOperatorRole != ""
}

// signOn sends a browser to the provider, and takes it back. The flow's secrets all come of one cookie, so that
// a stranger makes the server keep nothing.
func (d *Dashboard) signOn(w http.ResponseWriter, r *http.Request) error {
	if !d.offersSignOn() || r.Method != http.MethodGet {
		return errNoLogin
	}
	source, _ := d.access.Provider()
	cookie := d.cookie(rand.Text()) //nolint:gosec // as at cookie
	cookie.Name, cookie.Path, cookie.MaxAge = cookie.Name+"-signon", "/signon", 600
	returning := r.URL.Query().Has("state")
	if kept, err := r.Cookie(cookie.Name); err == nil && returning {
		cookie.Value, cookie.MaxAge = kept.Value, -1
	}
	http.SetCookie(w, cookie)
	flow := oidc.Flow{Redirect: "http://" + r.Host + "/signon", State: cred.HashSecret("state" + cookie.Value), Nonce: cred.HashSecret("nonce" + cookie.Value), Verifier: cred.HashSecret(cookie.Value)}
	if d.cert != nil {
		flow.Redirect = "https://" + r.Host + "/signon"
	}
	if !returning {
		address, err := source.Begin(r.Context(), flow)
		if err != nil {
			return d.refuseSignOn(r, err)
		}
		return redirect(w, r, address)
	}
	token, err := source.Finish(r.Context(), flow, r.URL.Query())
	if err != nil {
		return d.refuseSignOn(r, err)
	}
	person, err := d.access.People.Identify(r.Context(), token, flow.Nonce)
	current := d.access.Settings.Get()
	if err == nil && !slices.Contains(person.Roles, current.SSOOperatorRole) {
		err = fmt.Errorf("%s lacks the role %s", person.Label, current.SSOOperatorRole)
	}
	if err != nil {
		return d.refuseSignOn(r, err)
	}
	return d.welcome(w, r, &browser{actor: person.Actor(), person: &person}, min(browserLifetime, current.SSOTTL.Duration))
}

// stillOperator is asked at each request, so that revoking someone also ends their login.
func (d *Dashboard) stillOperator(ctx context.Context, person oidc.Person) bool {
	return d.offersSignOn() && slices.Contains(person.Roles, d.access.Settings.Get().SSOOperatorRole) && d.access.People.Check(ctx, person) == nil
}

func (d *Dashboard) refuseSignOn(r *http.Request, why error) error {
	d.log.Warn("dashboard login refused", "address", r.RemoteAddr, "reason", display.Clip(why.Error(), 300))
	return statusError{http.StatusUnauthorized, hint.New("you are not signed on as an operator", "the server's log says why")}
}
