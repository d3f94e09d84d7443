package dashboard

import (
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestTheOverviewSaysWhyTheServerIsNotReady(t *testing.T) {
	s := loopbackSite(t)
	browser := s.browser()
	twtest.Lacks(t, s.send("GET", "/", "", browser).text(), "not ready")
	twtest.Write(t, s.dir.Access.Revocations().Path(), "please shut ann out\nand bob as well\n")
	twtest.Contains(t, s.send("GET", "/", "", browser).text(), "The server is not ready", "line 1", "line 2", "Write user NAME")
}
