package main

import (
	"net/http"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestRevokingASignedOnDeviceSaysWhatItLeavesOpen(t *testing.T) {
	w := newSiteWorld(t, "localhost").run()
	twtest.Contains(t, w.newVisitor().open("wiki"), "200 app")
	name := w.name()
	twtest.Contains(t, w.stderrOf("revoke", "device", name+"/browser-wiki", "--yes"), "can sign on again", "tw suspend user "+name)
	twtest.Contains(t, w.newVisitor().open("wiki"), "200 app")
	w.tw("suspend", "user", name)
	twtest.Lacks(t, w.newVisitor().open("wiki"), "200 app")
	w.tw("revoke", "device", name+"/browser-wiki", "--yes")
	w.tw("resume", "user", name)
	twtest.Contains(t, w.newVisitor().open("wiki"), "200 app")

	w.tw("create", "user", "bob", "--port", "9")
	w.tw("create", "device", "bob/laptop")
	twtest.Lacks(t, w.stderrOf("revoke", "device", "bob/laptop", "--yes"), "sign on")
}

func TestTheHintForADeletedServiceFitsThoseWhoSignOn(t *testing.T) {
	w := newSiteWorld(t, "localhost").run()
	twtest.Contains(t, w.newVisitor().open("docs"), "200 app")
	twtest.Write(t, w.path("server", "tw.toml"), "[services]\nwiki = 'http://127.0.0.1:9'\n")
	for _, text := range []string{w.output(0, "server", "status"), w.stderrOf("show", "user", w.name())} {
		twtest.Contains(t, text, "has the service docs/web", "[sso_rules]")
	}
}

func TestABrowserAtALimitIsNotToldToSignOn(t *testing.T) {
	w := newSiteWorld(t, "localhost")
	w.settings += "\nmax_forwards = 1"
	w.run()
	ann := w.newVisitor()
	twtest.Contains(t, ann.open("wiki"), "200 app") // Its connection stays open.
	second := w.newVisitor()
	page := second.ask(http.MethodGet, w.url("wiki", "/"), "Cookie", ann.wikiCookie())
	twtest.Contains(t, page, "503", "Reload")
	twtest.Lacks(t, page, "Sign on again")
}
