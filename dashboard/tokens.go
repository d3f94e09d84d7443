package dashboard

import (
	"net/http"

	"github.com/tw-tunnel/tw/internal/state/serverdb"
)

// Tokens are listed and revoked here, but made only on the command line. A stolen token or login could otherwise
// outlast its own revocation.

func (d *Dashboard) apiListTokens(r *http.Request) (itemList[serverdb.Token], error) {
	tokens, err := d.dir.Tokens.List(r.Context())
	return itemList[serverdb.Token]{Items: tokens}, err
}

func (d *Dashboard) apiRevokeToken(r *http.Request) (itemList[serverdb.Token], error) {
	if err := d.dir.Tokens.Revoke(r.Context(), r.PathValue("name")); err != nil {
		return itemList[serverdb.Token]{}, err
	}
	return d.apiListTokens(r)
}

func (d *Dashboard) submitRevokeToken(w http.ResponseWriter, r *http.Request) error {
	name := r.PathValue("name")
	if err := d.dir.Tokens.Revoke(r.Context(), name); err != nil {
		return redirectWithError(w, r, "/settings", err)
	}
	return redirectWithNotice(w, r, "/settings", notice{Severity: good, Text: "Revoked token " + name + "."})
}
