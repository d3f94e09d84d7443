package dashboard

import (
	"bytes"
	"net/http"

	"github.com/a-h/templ"
)

// requestedFragment returns the id of the element that htmx wants to refresh, or "" for a whole page.
func requestedFragment(r *http.Request) string { return r.Header.Get("HX-Target") }

// render sends a page, or to htmx, only the fragment that it has asked for. If it fails, it has sent nothing.
func render(w http.ResponseWriter, r *http.Request, status int, page templ.Component) error {
	var html bytes.Buffer
	var err error
	if id := requestedFragment(r); id != "" && status == http.StatusOK {
		err = templ.RenderFragments(r.Context(), &html, page, id)
	} else {
		err = page.Render(r.Context(), &html)
	}
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = html.WriteTo(w) // It fails only if the browser has gone.
	return nil
}

// redirect sends the browser to path. It returns nil, so that a handler can end with it.
func redirect(w http.ResponseWriter, r *http.Request, path string) error {
	http.Redirect(w, r, path, http.StatusSeeOther) //nolint:gosec // Each path is our own, or the sign-on provider's.
	return nil
}

// redirectWithNotice sends the browser to the page at path, which then shows n.
func redirectWithNotice(w http.ResponseWriter, r *http.Request, path string, n notice) error {
	flash(r, n)
	return redirect(w, r, path)
}

// redirectWithError sends the browser to the page at path, which then shows err. A caller with a token would never
// see that, so for such a caller it returns err.
func redirectWithError(w http.ResponseWriter, r *http.Request, path string, err error) error {
	if browserOf(r) == nil {
		return err
	}
	return redirectWithNotice(w, r, path, errorNotice(err))
}
