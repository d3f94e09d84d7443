package binding

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
)

func TestARequestProvesItsUUIDWithoutShowingIt(t *testing.T) {
	id := cred.NewUUID()
	request := NewRequest(id, time.Now())
	if !request.Verify(id) || request.Tag() != TagOf(id) {
		t.Fatal("the request does not prove its own UUID")
	}
	if request.Verify(cred.NewUUID()) || bytes.Contains(request[:], id[:4]) {
		t.Error("the request proves another UUID, or shows its own")
	}
	for i := range request {
		changed := request
		changed[i]++
		if changed.Verify(id) {
			t.Errorf("byte %d can be changed", i)
		}
	}
}

func TestAnAnswerIsShorterAndBelongsToItsRequest(t *testing.T) {
	id := cred.NewUUID()
	for _, text := range []string{"192.0.2.1:4000", "[2001:db8::1]:65535"} {
		from := netip.MustParseAddrPort(text)
		request := NewRequest(id, time.Now())
		answer := request.Answer(id, from)
		if got, _ := request.ParseAnswer(id, answer); got != from || len(answer) > len(request) {
			t.Errorf("%d bytes tell %s as %s", len(answer), from, got)
		}
		if _, ok := NewRequest(id, time.Now()).ParseAnswer(id, answer); ok {
			t.Error("another request takes the answer")
		}
		if _, ok := request.ParseAnswer(id, request.Answer(cred.NewUUID(), from)); ok {
			t.Error("a stranger can answer")
		}
	}
}

func TestNoRequestIsTakenTwice(t *testing.T) {
	id := cred.NewUUID()
	now := time.Now()
	var history History
	var requests []Request
	for i := range 3 * historySize {
		request := NewRequest(id, now.Add(time.Duration(i)*time.Millisecond))
		if !history.Add(request, now) {
			t.Fatalf("request %d is refused", i)
		}
		requests = append(requests, request)
	}
	for i, request := range requests {
		if history.Add(request, now) {
			t.Fatalf("request %d is taken again", i)
		}
	}
	if len(history.recent) > historySize {
		t.Errorf("%d requests are kept", len(history.recent))
	}
	for _, skew := range []time.Duration{-2 * MaxClockSkew, 2 * MaxClockSkew} {
		if new(History).Add(NewRequest(id, now.Add(skew)), now) {
			t.Errorf("a request is taken that is %s off", skew)
		}
	}
}

func FuzzPackets(f *testing.F) {
	id := cred.UUID{1}
	asked := NewRequest(id, time.Now())
	f.Add(asked[:])
	f.Add(asked.Answer(id, netip.MustParseAddrPort("192.0.2.1:4000")))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if _, ok := asked.ParseAnswer(cred.UUID{2}, packet); ok {
			t.Error("an answer is taken without the UUID")
		}
		request, ok := ParseRequest(packet)
		if !ok {
			return
		}
		new(History).Add(request, time.Now())
		if request.Verify(cred.UUID{2}) {
			t.Error("a request is taken without the UUID")
		}
	})
}
