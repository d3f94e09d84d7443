package resume

import (
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
)

func TestEmptyFrameIsNotTimed(t *testing.T) {
	s := new(Stream)
	s.window.reset()
	s.window.lastProbeAt = time.Now().Add(time.Hour) // No probe becomes due by time.
	c := new(carrier)
	block := netio.GetBlock()
	defer block.Free()
	s.unacked.push([]byte("a keystroke"))
	s.buildFrame(c, block)

	// The keystroke's acknowledgement is already on its way when the ping leaves.
	c.wantAck = true
	s.buildFrame(c, block)
	s.window.handleAck(c.sent, time.Now())
	if s.window.minRTT != 0 {
		t.Errorf("the path's round trip is taken to be %v", s.window.minRTT)
	}
}
