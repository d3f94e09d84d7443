package main

import (
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// The server turns direct paths on with p2p, and a user refuses them with no_p2p. This file helps those who mix the two up.

// p2pFlagHints has, for each of the two flags, the hint of a command that lacks it.
var p2pFlagHints = map[string]string{
	"p2p":    "direct paths are turned on at the server, with tw serve --p2p; relays and clients then need no flag",
	"no-p2p": "a user refuses direct paths with tw connect --no-p2p; a server has none without --p2p, or with --p2p=false",
}

// warnOfP2PSetting warns a user who has turned the server's setting off, which refuses nothing.
func (a *app) warnOfP2PSetting() {
	isTurnedOff := a.settings.Origins["p2p"] != "" && !a.settings.P2P
	if isTurnedOff && !a.settings.NoP2P && !serverdir.Exists(a.dir) {
		a.printProblem("warning", hint.New("p2p is a server's setting, and turning it off here refuses no direct path",
			"to stay on the relay, give --no-p2p, or put no_p2p = true into tw.toml"))
	}
}
