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
	s.window.delays.rebasedAt = s.window.lastProbeAt
	c := new(carrier)
	block := netio.GetBlock()
	defer block.Free()
	s.unacked.push([]byte("a keystroke"))
	s.buildFrame(c, block)

	// The keystroke's acknowledgement is already on its way when the ping leaves.
	c.wantAck = true
	s.buildFrame(c, block)
	s.window.handleAck(ack{received: c.sent}, c.sent, time.Now())
	if s.window.delays.baseRTT != 0 {
		t.Errorf("the path's round trip is taken to be %v", s.window.delays.baseRTT)
	}
}

func TestStreamsShareAnAllowance(t *testing.T) {
	const limit = initialWindow
	// backlog fills a stream that nobody acknowledges, and returns how much that keeps.
	backlog := func(allowance *netio.Allowance) (*Stream, int) {
		s := new(Stream)
		s.window.reset()
		s.CountAgainst(allowance)
		for s.hasRoom(netio.MaxCopy) {
			s.Write(make([]byte, s.Pace(netio.MaxCopy)))
		}
		return s, s.unacked.len()
	}
	var shared netio.Allowance
	shared.SetLimit(limit)
	first, _ := backlog(&shared)
	second, kept := backlog(&shared)
	if kept == 0 || kept > spentWindow || !second.hasRoom(1) {
		t.Errorf("the second stream keeps %d bytes; room for a keystroke: %v", kept, second.hasRoom(1))
	}

	first.unacked.push(make([]byte, 4*limit))
	if !first.isBacklogged() || second.isBacklogged() {
		t.Error("only the stream that has paid no heed to Pace is to block")
	}
	first.unacked.drop(first.unacked.end)
	second.unacked.drop(second.unacked.end)
	if shared.Used() != 0 {
		t.Errorf("%d bytes stay counted", shared.Used())
	}
}
