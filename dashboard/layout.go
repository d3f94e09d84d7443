package dashboard

import (
	"net/http"
	"slices"

	"github.com/tw-tunnel/tw/internal/audit"
)

// A frame is what every page has around its content.
type frame struct {
	section string // The navigation marks the section that has this path.
	actor   string
	notices []notice
}

// frame returns the frame for a page in section. Its notices are the browser's flashes, which it uses up, then those
// that are given, and then the warnings about settings. A fragment has no frame, and leaves the flashes alone.
func (d *Dashboard) frame(r *http.Request, section string, notices ...notice) frame {
	if requestedFragment(r) != "" {
		return frame{}
	}
	return frame{
		section: section,
		actor:   audit.Actor(r.Context()),
		notices: slices.Concat(takeFlashes(r), notices, d.settingsWarnings()),
	}
}

// A section is an entry in the navigation.
type section struct {
	path string
	name string
}

var sections = []section{
	{path: "/", name: "Overview"},
	{path: "/users", name: "Users"},
	{path: "/leases", name: "Leases"},
	{path: "/sessions", name: "Sessions"},
	{path: "/audit", name: "Audit"},
	{path: "/logs", name: "Logs"},
	{path: "/settings", name: "Settings"},
}

// htmxConfig turns off what the content security policy forbids, and keeps pages out of the browser's storage.
const htmxConfig = `{"allowEval":false,"allowScriptTags":false,"includeIndicatorStyles":false,` +
	`"historyCacheSize":0,"refreshOnHistoryMiss":true,"defaultSettleDelay":0}`

// loggedOutStyle is inline, and allowed by its hash, because the stylesheet needs a login too.
const loggedOutStyle = `:root{color-scheme:light dark;font:16px/1.5 system-ui,sans-serif}` +
	`main{max-width:30rem;margin:22vh auto;padding:0 1.5rem}` +
	`h1{font-size:1.4rem}` +
	`p{opacity:.75}`

// offlineNotice is on every page, hidden until page.js finds that the server does not answer.
var offlineNotice = notice{Severity: bad, Text: "The server does not answer.", Hint: "This page shows what it last knew."}
