package relay

import (
	"net"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/binding"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

func TestOnlyTheRosterIsToldItsAddress(t *testing.T) {
	o := newOffice(t)
	ann := cred.NewUUID()
	gone := cred.NewUUID()
	o.add(relaylink.Entry{UUID: ann, Name: "ann"}, relaylink.Entry{UUID: gone, Name: "gone"})
	o.change(relaylink.Change{Drop: []cred.UUID{gone}})
	conn := twtest.Must(net.Dial("udp", o.relay.Addr().String()))
	defer conn.Close()

	// The relay answers in order, so any answer to the packet would come before that to the request.
	wantNoAnswerTo := func(what string, packet []byte) binding.Request {
		request := binding.NewRequest(ann, time.Now())
		twtest.Must(conn.Write(packet))
		twtest.Must(conn.Write(request[:]))
		conn.SetReadDeadline(time.Now().Add(twtest.Timeout))
		answer := make([]byte, 100)
		answer = answer[:twtest.Must(conn.Read(answer))]
		if seen, _ := request.ParseAnswer(ann, answer); seen.String() != conn.LocalAddr().String() {
			t.Fatalf("%s is answered, or the address is wrong: %s", what, seen)
		}
		return request
	}
	answered := wantNoAnswerTo("junk", make([]byte, 2000))
	wantNoAnswerTo("a request that is repeated", answered[:])
	forged := binding.NewRequest(ann, time.Now())
	forged[binding.RequestSize-1]++
	for what, request := range map[string]binding.Request{
		"a stranger":     binding.NewRequest(cred.NewUUID(), time.Now()),
		"a dropped UUID": binding.NewRequest(gone, time.Now()),
		"an old request": binding.NewRequest(ann, time.Now().Add(-time.Hour)),
		"a wrong MAC":    forged,
	} {
		wantNoAnswerTo(what, request[:])
	}
}
