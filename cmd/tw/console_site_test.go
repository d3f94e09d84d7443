package main

import (
	"os"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// storageProbe is a module that shows whether its page can open the origin's databases.
const storageProbe = `
	try {
		indexedDB.open("probe");
		document.body.innerText = "storage is open";
	} catch {
		document.body.innerText = "storage is shut";
	}`

// noIcon keeps the browser from asking for an icon, which it might do while the relay restarts.
const noIcon = `<link rel="icon" href="data:,">`

func TestTheSiteCannotReachTheConsolesKey(t *testing.T) {
	w := emptyWorld(t)
	twtest.Check(t, os.Mkdir(w.path("site"), 0o700))
	twtest.Write(t, w.path("site", "index.html"), noIcon+`<body><script type="module" src="probe.js"></script>`)
	twtest.Write(t, w.path("site", "probe.js"), storageProbe)
	twtest.Write(t, w.path("site", "worker.js"), `onfetch = (e) => {
		const page = new Response('`+noIcon+`taken over', { headers: { "Content-Type": "text/html" } });
		if (e.request.url.includes("/console/")) e.respondWith(page);
	}`)

	w.startRelay("--site", w.path("site"))
	address := "https://" + twtest.Local(w.relayPort)
	page := openConsole(t, address)
	page.Await("storage is open")
	page.Eval(`navigator.serviceWorker.register("worker.js"), navigator.serviceWorker.ready.then(() => { window.ready = true }), ""`)
	page.Until("window.ready")

	w.relay.Stop()
	w.startRelay("--site", w.path("site"), "--console")
	page.Go(address + "/console/")
	// A browser looks for an update by itself, but later.
	page.Eval(`navigator.serviceWorker.ready.then((r) => r.update()).then(() => document.body.append("updated")), ""`)
	page.Await("updated")
	twtest.Await(t, "the site's worker to go", func() bool {
		page.Go(address + "/console/")
		return page.Text() != "taken over"
	})
	page.Go(address + "/?again")
	page.Await("storage is shut")
}
