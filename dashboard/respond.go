package dashboard

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/a-h/templ"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// A statusError is an error with its own HTTP status.
type statusError struct {
	status int
	error
}

func (e statusError) Unwrap() error { return e.error }

func statusOf(err error) int {
	if e, ok := errors.AsType[statusError](err); ok {
		return e.status
	}
	_, tooLarge := errors.AsType[*http.MaxBytesError](err)
	switch {
	case tooLarge:
		return http.StatusRequestEntityTooLarge
	case errors.Is(err, access.ErrNoUser), errors.Is(err, serverdir.ErrNoSession), errors.Is(err, lease.ErrNotFound):
		return http.StatusNotFound
	case errors.Is(err, lease.ErrFull):
		return http.StatusTooManyRequests
	case errors.Is(err, access.ErrExists), errors.Is(err, lease.ErrClosed):
		return http.StatusConflict
	case hint.IsMisuse(err):
		return http.StatusBadRequest
	case errors.Is(err, ipc.ErrNotRunning):
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}

// A problem is an error as the API gives it.
type problem struct {
	Error string `json:"error"`
	Hint  string `json:"hint,omitempty"`
}

// A notice is a message at the top of a page.
type notice struct {
	Tone tone   `json:"-"`
	Text string `json:"text"`
	Hint string `json:"hint,omitempty"`
}

// A tone has both a colour and a shape, so that no state is told by colour alone.
type tone string

const (
	good    tone = "good"
	warning tone = "warning"
	bad     tone = "bad"
	neutral tone = "neutral"
)

func noticeOf(err error) notice { return notice{bad, sentence(err.Error()), capital(hint.Of(err))} }

func capital(text string) string {
	if text == "" {
		return ""
	}
	first, size := utf8.DecodeRuneInString(text)
	return string(unicode.ToUpper(first)) + text[size:]
}

// sentence makes a sentence of an error's text. One that starts with a file's or a setting's name keeps its case.
func sentence(text string) string {
	if first, _, _ := strings.Cut(text, " "); !strings.ContainsAny(first, "._/") {
		text = capital(text)
	}
	return strings.TrimSuffix(text, ".") + "."
}

// fail answers with err: as JSON to a program, and as a page to a person.
func (d *Dashboard) fail(w http.ResponseWriter, r *http.Request, err error) {
	status := statusOf(err)
	if status == http.StatusInternalServerError && r.Context().Err() == nil {
		d.log.Error("request failed", "route", r.Pattern, "problem", err)
	}
	if status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
		w.Header().Set("HX-Refresh", "true") // an open page then shows that it is logged out
	}
	switch n := noticeOf(err); {
	case strings.HasPrefix(r.URL.Path, "/api/") || r.URL.Path == "/metrics":
		_ = writeJSON(w, status, problem{err.Error(), hint.Of(err)})
	case browserOf(r.Context()) == nil:
		_ = render(w, r, status, outsidePage(n.Text, n.Hint, d.offersSignOn()))
	default:
		_ = render(w, r, status, errorPage(d.frame(r, "", n), http.StatusText(status)))
	}
}

func writeJSON[T any](w http.ResponseWriter, status int, body T) error {
	text, err := json.Marshal(body)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(text, '\n')) // the caller has gone
	return nil
}

// answer makes a route of a function whose result is the JSON to send.
func answer[T any](get func(*http.Request) (T, error)) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, r *http.Request) error {
		body, err := get(r)
		if err != nil {
			return err
		}
		return writeJSON(w, http.StatusOK, body)
	}
}

// readJSON refuses fields that it does not know: a misspelt "expires" must not grant access for ever.
func readJSON[T any](r *http.Request) (body T, _ error) {
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&body); err != nil {
		return body, hint.Misuse(hint.Wrap(fmt.Errorf("read the request: %w", err), "send JSON as /api/v1/openapi.yaml describes it"))
	}
	return body, nil
}

func readForm(r *http.Request) error { return hint.Misuse(r.ParseForm()) }

// render sends a page, or to htmx, only the fragment that it has asked for by its target's id.
func render(w http.ResponseWriter, r *http.Request, status int, page templ.Component) (err error) {
	var html bytes.Buffer
	if id := fragmentOf(r); id != "" && status == http.StatusOK {
		err = templ.RenderFragments(r.Context(), &html, page, id)
	} else {
		err = page.Render(r.Context(), &html)
	}
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = html.WriteTo(w) // the browser has gone
	return nil
}

func fragmentOf(r *http.Request) string { return r.Header.Get("HX-Target") }

func redirect(w http.ResponseWriter, r *http.Request, path string) error {
	http.Redirect(w, r, path, http.StatusSeeOther)
	return nil
}

// conclude tells the browser how a change went, on the page at path.
func conclude(w http.ResponseWriter, r *http.Request, path string, success notice, err error) error {
	if err != nil {
		if browserOf(r.Context()) == nil {
			return err
		}
		success = noticeOf(err)
	}
	success.Tone = cmp.Or(success.Tone, good)
	browserOf(r.Context()).tell(success)
	return redirect(w, r, path)
}

// A frame is what every page has around its content.
type frame struct {
	section string
	actor   string
	notices []notice
}

func (d *Dashboard) frame(r *http.Request, section string, more ...notice) frame {
	if fragmentOf(r) != "" {
		return frame{}
	}
	f := frame{section, audit.Actor(r.Context()), append(browserOf(r.Context()).takeNotices(), more...)}
	f.notices = append(f.notices, d.settingsWarnings()...)
	return f
}
