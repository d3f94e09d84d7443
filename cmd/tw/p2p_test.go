//go:build unix

package main

import (
	"os"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestTheOtherRolesP2PFlagGetsAHint(t *testing.T) {
	w := emptyWorld(t)
	for _, command := range []string{"connect", "stdio", "ssh", "doctor", "relay"} {
		w.start("ann", command, "--p2p").Expect(2, "tw serve --p2p")
	}
	w.start("server", "serve", "--no-p2p").Expect(2, "tw connect --no-p2p", "--p2p=false")
	env := w.fakeRoot("root")
	w.shell(env, "tw service install connect --p2p").Expect(2, "tw serve --p2p")
	w.shell(env, "tw service install serve --no-p2p").Expect(2, "tw connect --no-p2p")
}

func TestTurningP2POffAtAClientGetsAWarning(t *testing.T) {
	const warning = "refuses no direct path"
	w := emptyWorld(t)
	twtest.Check(t, os.Mkdir(w.path("ann"), 0o700))
	twtest.Write(t, w.path("ann", "tw.toml"), "p2p = false\n")
	w.start("ann", "connect", "missing.tw").Expect(1, warning, "no_p2p = true")
	w.start("ann", "doctor", "missing.tw").Expect(1, warning)

	refusing := w.start("ann", "connect", "missing.tw", "--no-p2p")
	refusing.Expect(1)
	twtest.Lacks(t, refusing.Stderr.String(), warning)
}
