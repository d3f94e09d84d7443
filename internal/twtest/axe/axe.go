// Package axe checks pages in a real browser for accessibility, with axe-core. [Load] returns the [Checker].
package axe

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// A Page is a tab of either browser.
type Page interface {
	Eval(expression string) string
	Until(expression string)
}

// A Checker holds the source of axe-core.
type Checker struct {
	source string
}

// startScript starts axe-core with the options given, and leaves its result in a variable.
const startScript = `void (window.report = "", axe.run({resultTypes: ["violations"], %s}).then((result) => {
	const describe = (node) => node.html + " " + node.failureSummary;
	window.report = "violations: " + result.violations.map((v) => v.help + ": " + v.nodes.slice(0, 3).map(describe)).join("\n");
}))`

// timeout is generous, since a long table takes axe-core a while on a loaded machine.
const timeout = 10 * twtest.Timeout

// Load reads axe-core, without which the test cannot go on.
func Load(t *testing.T) Checker {
	t.Helper()
	source, err := os.ReadFile(filepath.Join(twtest.Root(t), ".ci", "node_modules", "axe-core", "axe.min.js"))
	if err != nil {
		twtest.Missing(t, "axe-core is not installed: run make .ci/node_modules")
	}
	return Checker{source: string(source)}
}

// Check fails the test for whatever axe-core finds on a page. Each of schemes switches to a colour scheme to check it in.
func (c Checker) Check(t *testing.T, page Page, name string, schemes ...func()) {
	t.Helper()
	page.Eval("(() => {" + c.source + "\n})()")
	page.Until(`typeof axe === "object"`)
	options := ""
	for _, switchScheme := range schemes {
		switchScheme()
		if report := run(page, options); report != "violations: " {
			t.Errorf("axe-core on %s: %q", name, report)
		}
		options = `runOnly: ["color-contrast", "link-in-text-block"]` // Another scheme changes only the colours.
	}
}

// run returns what axe-core finds on the page, or "" if it has not finished.
func run(page Page, options string) string {
	page.Eval(fmt.Sprintf(startScript, options))
	for start := time.Now(); time.Since(start) < timeout; {
		if report := page.Eval(`new Promise((done) => setTimeout(() => done(window.report), 50))`); report != "" {
			return report
		}
	}
	return ""
}
