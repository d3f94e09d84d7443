package main

import (
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestTheHomePageLinksToPublishedApplications(t *testing.T) {
	w := newSiteWorld(t, "localhost")
	w.writeConfig("server", startSiteBackend(t))
	config := w.path("server", "tw.toml")
	twtest.Write(t, config, strings.Replace(twtest.Read(t, config), "[services]", "[services]\nnotes = \"http://127.0.0.1:9\"", 1))
	w.startRelay("--address", "localhost", "--web-door", "office", "--console")
	w.server = w.join("server", "office")
	w.awaitPublished("server", 2)

	page := openConsole(t, w.invite("create", "user", "ann", "--port", "wiki", "--port", "notes", "--port", "22").Link)
	page.Await("Web application, which needs tw connect")
	if links := page.Eval(`Array.from(document.querySelectorAll("a.web"), a => a.href)`); links != w.url("wiki", "/") {
		t.Errorf("the links are %s", links)
	}
	twtest.Lacks(t, page.Text(), "docs")
	page.Look("console-applications")
}
