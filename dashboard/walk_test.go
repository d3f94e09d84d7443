package dashboard

import (
	"fmt"
	"html"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/axe"
	"github.com/tw-tunnel/tw/internal/twtest/chromium"
	"github.com/tw-tunnel/tw/internal/twtest/firefox"
)

// notLinked has the GET routes outside the API to which no page links. Any other route must be found by following links.
var notLinked = []string{
	"GET /healthz", "GET /login", "GET /signon", "GET /metrics", "GET /assets/{file...}",
	"GET /bundles/{id}", "GET /bundles/{id}/download", // The walk gets there by creating a user.
}

var linkTag = regexp.MustCompile(`<a [^>]*href="(/[^"]*)"`)

// findPages follows links from the overview, and returns a path for each route that shows a page, by its pattern.
func (s *site) findPages() map[string]string {
	browser := s.browser()
	mux := newGuard(s.Dashboard, s.routes()).mux
	pages := make(map[string]string)
	queue := []string{"/"}
	for len(queue) > 0 {
		path := queue[0]
		queue = queue[1:]
		_, pattern := mux.Handler(httptest.NewRequest(http.MethodGet, path, nil))
		if pages[pattern] != "" || strings.HasPrefix(path, "/api/") {
			continue
		}
		r := s.send("GET", path, "", browser)
		if r.StatusCode == http.StatusSeeOther {
			continue
		}
		pages[pattern] = path
		for _, link := range linkTag.FindAllStringSubmatch(s.expect(r, http.StatusOK).text(), -1) {
			queue = append(queue, html.UnescapeString(link[1]))
		}
	}
	for _, rt := range s.routes() {
		isPage := strings.HasPrefix(rt.pattern, "GET ") && !strings.Contains(rt.pattern, " /api/")
		if isPage && pages[rt.pattern] == "" && !slices.Contains(notLinked, rt.pattern) {
			s.t.Errorf("no link leads to %s: have newTeam make what it shows", rt.pattern)
		}
	}
	return pages
}

// A tab is a page of either browser.
type tab interface {
	Go(url string)
	Eval(expression string) string
	Until(expression string)
	Look(name string)
}

// A walk visits pages in one browser.
type walk struct {
	tab
	t   *testing.T
	axe axe.Checker
	// schemes each switch to a colour scheme in which to check a page.
	schemes []func()
	asked   map[string]bool // asked has the buttons whose question has been checked.
}

// check looks at the page that is open, which refreshes itself no more.
func (w *walk) check(name string) {
	w.t.Helper()
	w.Until(`document.readyState === "complete"`)
	w.Eval(`["htmx:beforeRequest", "htmx:beforeSwap"].forEach((name) => addEventListener(name, (event) => event.preventDefault()))`)
	w.Look(name)
	w.axe.Check(w.t, w.tab, name, w.schemes...)
}

// click presses the element that a JavaScript expression gives, and waits for the next page.
func (w *walk) click(element string) {
	w.t.Helper()
	w.Eval("(window.isOld = true, " + element + ".click())")
	w.Until(`!window.isOld && document.readyState === "complete"`)
}

const askingButtons = `[...document.querySelectorAll("main button")].filter((button) => button.textContent.endsWith("…"))`

// checkQuestions presses each kind of button on the page at url whose label promises a question.
func (w *walk) checkQuestions(name, url string) {
	w.t.Helper()
	for label := range strings.SplitSeq(w.Eval(askingButtons+`.map((button) => button.textContent).join("\n")`), "\n") {
		if label == "" || w.asked[label] && twtest.Size(0, 1) == 0 {
			continue
		}
		w.asked[label] = true
		w.Go(url)
		w.Eval(`document.querySelector("tbody [type=checkbox]")?.click()`)
		w.click(fmt.Sprintf("%s.find((button) => button.textContent === %q)", askingButtons, label))
		w.Until(`document.querySelector("#confirm") !== null`)
		w.check(name + "-" + fileName(label))
	}
}

var notInFileName = regexp.MustCompile(`[^a-z0-9]+`)

func fileName(text string) string {
	return strings.Trim(notInFileName.ReplaceAllString(strings.ToLower(text), "-"), "-")
}

// createUser sends the form for a new user.
func (w *walk) createUser(base, name, way string) {
	w.Go(base + "/new-user")
	w.Eval(fmt.Sprintf(`document.querySelector("[name=name]").value = %q`, name))
	w.Eval(fmt.Sprintf(`document.querySelectorAll("[name=port][value='5432'], [value=%s]").forEach((box) => box.click())`, way))
	w.click(`document.querySelector("#create")`)
}

func (w *walk) run(tm *team, pages map[string]string) {
	w.asked = make(map[string]bool)
	w.Go(tm.url + "/users")
	w.check("logged-out")
	w.Go(tm.Link("tester"))
	for _, pattern := range slices.Sorted(maps.Keys(pages)) {
		name := fileName(strings.Replace(strings.TrimPrefix(pattern, "GET"), "{$}", "overview", 1))
		w.Go(tm.url + pages[pattern])
		w.check(name)
		w.checkQuestions(name, tm.url+pages[pattern])
	}

	user := fileName(w.t.Name())
	w.createUser(tm.url, user, chooseBundle)
	w.Until(`document.querySelector("#download") !== null`)
	w.check("handover")
	w.createUser(tm.url, user, chooseInvite)
	w.Until(`document.querySelector("[name=name][aria-invalid]") !== null`)
	w.check("refused")
	w.Go(tm.url + "/users/no-such-user")
	w.check("not-found")
}

// With SCREENSHOTS set to a folder, this saves a picture of each page there.
func TestEveryPageInEachBrowser(t *testing.T) {
	checker := axe.Load(t)
	tm := newTeam(t)
	pages := tm.findPages()
	if os.Getenv("SCREENSHOTS") == "" {
		for _, pattern := range []string{"GET /users", "GET /audit", "GET /devices", "GET /groups/{name}"} {
			pages[pattern] += fmt.Sprint("?per_page=", twtest.Size(12, defaultPerPage))
		}
	}
	pages["suspended user"] = userLink(teamMember(1))
	pages["user with no device"] = userLink(teamMember(3))
	pages["who reaches"] = "/ports?port=6379&per_page=12"
	pages["former user"] = userLink("auditor")

	t.Run("chromium", func(t *testing.T) {
		page := chromium.Open(t)
		page.Expect("401 (Unauthorized) "+tm.url+"/users\n", "409 (Conflict) "+tm.url+"/new-user\n", "/no-such-user\n")
		schemes := []func(){func() { page.SetColorScheme("dark") }, func() { page.SetColorScheme("light") }}
		w := &walk{tab: page, t: t, axe: checker, schemes: schemes}
		w.run(tm, pages)
	})
	// Firefox keeps the scheme that it has started with, so only the soak has it walk twice.
	names := []string{"firefox-light", "firefox-dark"}
	for i, scheme := range []firefox.Scheme{firefox.Light, firefox.Dark}[:twtest.Size(1, 2)] {
		t.Run(names[i], func(t *testing.T) {
			w := &walk{tab: firefox.Open(t, scheme), t: t, axe: checker, schemes: []func(){func() {}}}
			w.run(tm, pages)
		})
	}
}
