package main

import (
	"testing"

	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestARemovalAtTheRelayWaitsForNoLock(t *testing.T) {
	t.Parallel()
	for name, remove := range map[string]func(w *natWorld){
		"while the relay runs": func(w *natWorld) { w.removeUUID("deaf") },
		"while the relay is down": func(w *natWorld) {
			w.relay.Kill()
			w.removeUUID("deaf")
			w.runRelay()
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newNATWorld(t, homeRouter)
			deaf := w.directUser("deaf")
			deaf.dial()
			deaf.loseRelay()
			unlock := twtest.Must(safefile.Lock(t.Context(), w.path("server", ".access.lock")))
			defer unlock()
			remove(w)
			twtest.Await(t, "the session to lose its path", func() bool { return deaf.session().Waiting })
		})
	}
}
