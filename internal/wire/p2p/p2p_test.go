package p2p

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// noRelay cannot be parsed, so nobody is asked for a public address.
var noRelay = Relay{Address: "none"}

func onLoopback(t *testing.T) {
	allowLoopback = true
	t.Cleanup(func() { allowLoopback = false })
}

// A server answers a client's requests as package serve does, and offers only its loopback address.
type server struct {
	t        *testing.T
	quotas   Quotas
	listener *Listener
	check    func(netip.AddrPort) error
	tamper   func(theirs *Offer, ours *Answer)
}

func newServer(t *testing.T) *server {
	onLoopback(t)
	return &server{t: t, check: func(netip.AddrPort) error { return nil }, tamper: func(*Offer, *Answer) {}}
}

func (s *server) listen(offer Offer) {
	s.listener = twtest.Must(Listen(s.t.Context(), ListenConfig{Relay: noRelay, Offer: offer, Quotas: &s.quotas, User: "ann"}))
	s.t.Cleanup(s.listener.Close)
}

func (s *server) address() netip.AddrPort {
	port := s.listener.socket.conn.LocalAddr().(*net.UDPAddr).AddrPort().Port()
	return netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), port)
}

func (s *server) SendRequest(name string, _ bool, payload []byte) (bool, []byte, error) {
	switch name {
	case RequestOffer:
		var offer Offer
		twtest.Check(s.t, json.Unmarshal(payload, &offer))
		s.listen(Offer{Pin: offer.Pin})
		reply := s.listener.Answer()
		reply.Local = []netip.AddrPort{s.address()}
		s.tamper(&s.listener.cfg.Offer, &reply)
		return true, twtest.Must(json.Marshal(reply)), nil
	case RequestChoose:
		var tokens []Token
		twtest.Check(s.t, json.Unmarshal(payload, &tokens))
		token, refusal := s.listener.Choose(tokens, s.check)
		if refusal == nil {
			return true, twtest.Must(json.Marshal(token)), nil
		}
		return false, []byte(refusal.Error()), nil
	default:
		return false, nil, nil
	}
}

func (s *server) connect() (atClient, atServer *Path) {
	atClient, _, err := Dial(s.t.Context(), s, noRelay)
	twtest.Check(s.t, err)
	s.t.Cleanup(func() { atClient.Close(io.EOF) })
	return atClient, twtest.Must(s.listener.Accept(s.t.Context()))
}

func listenAt(t *testing.T, host string) *net.UDPConn {
	conn := twtest.Must(net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(host)}))
	t.Cleanup(func() { conn.Close() })
	return conn
}

func addressOf(conn *net.UDPConn) netip.AddrPort { return conn.LocalAddr().(*net.UDPAddr).AddrPort() }

// countPackets returns how many packets conn has waiting.
func countPackets(conn *net.UDPConn) int {
	const marker = "end"
	twtest.Must(conn.WriteToUDPAddrPort([]byte(marker), addressOf(conn)))
	packet := make([]byte, 2000)
	for count := 0; ; count++ {
		if string(packet[:twtest.Must(conn.Read(packet))]) == marker {
			return count
		}
	}
}

func TestAPathCarriesOneCarrierAfterAnother(t *testing.T) {
	atClient, atServer := newServer(t).connect()
	for range 5 {
		opened := twtest.Must(atClient.Open(t.Context()))
		twtest.Must(opened.Write([]byte("x")))
		accepted := twtest.Must(atServer.Accept(t.Context()))
		twtest.Must(io.ReadFull(accepted, make([]byte, 1)))
		opened.Close()
		if _, err := accepted.Read(make([]byte, 1)); err == nil {
			t.Fatal("the carrier outlives its other end")
		}
		accepted.Close()
	}
	atServer.Close(errors.New("for a \x1b[2Jreason"))
	<-atClient.Done()
	twtest.Contains(t, atClient.Err().Error(), "reason")
	twtest.Lacks(t, atClient.Err().Error(), "\x1b")
}

func TestEachEndChecksThePin(t *testing.T) {
	s := newServer(t)
	s.tamper = func(_ *Offer, ours *Answer) { ours.Pin = "other" }
	if _, _, err := Dial(t.Context(), s, noRelay); !errors.Is(err, errWrongPin) {
		t.Errorf("with a wrong pin of the server's: %v", err)
	}

	s.tamper = func(theirs *Offer, _ *Answer) { theirs.Pin = "other" }
	path, _, err := Dial(t.Context(), s, noRelay)
	if err == nil { // In TLS 1.3, a client is done before the server has checked it.
		defer path.Close(io.EOF)
		select {
		case <-path.Done():
		case <-time.After(twtest.Timeout):
			t.Fatal("the server has taken a wrong pin")
		}
		err = path.Err()
	}
	twtest.Contains(t, err.Error(), "certificate")
}

func TestAnAddressMustPassTheCheck(t *testing.T) {
	s := newServer(t)
	s.check = func(from netip.AddrPort) error { return errors.New("not from " + from.Addr().String()) }
	_, _, err := Dial(t.Context(), s, noRelay)
	if err == nil || err.Error() != "not from 127.0.0.1" {
		t.Errorf("got %v", err)
	}
}

func TestAnAddressMustBeProven(t *testing.T) {
	s := newServer(t)
	s.listen(Offer{Local: []netip.AddrPort{addressOf(listenAt(t, "127.0.0.2"))}})
	s.listener.ProbeBack()
	if _, err := s.listener.Choose([]Token{{}, {1}}, s.check); !errors.Is(err, errNothingChosen) {
		t.Errorf("got %v", err)
	}
}

func TestAStrangersProbeGetsNoAnswer(t *testing.T) {
	s := newServer(t)
	s.listen(Offer{})
	user := listenAt(t, "127.0.0.1")
	ask := func(number uint8) []byte {
		packet := probe{kind: fromClient, number: number}.marshal(s.listener.key)
		twtest.Must(user.WriteToUDPAddrPort(packet, s.address()))
		twtest.Must(user.Read(make([]byte, probeSize)))
		return packet
	}
	stranger := listenAt(t, "127.0.0.2")
	overheard := ask(0)
	for _, packet := range [][]byte{
		overheard,
		probe{kind: fromClient, number: 1}.marshal(make([]byte, keySize)),
		probe{kind: fromServer, number: 2}.marshal(s.listener.key),
		make([]byte, 1500),
	} {
		twtest.Must(stranger.WriteToUDPAddrPort(packet, s.address()))
	}
	ask(3) // The server answers in order.
	if count := countPackets(stranger); count != 0 {
		t.Errorf("the stranger has got %d answers", count)
	}
}

func TestQUICHearsOnlyTheChosenAddress(t *testing.T) {
	s := newServer(t)
	certificate := twtest.Must(newCertificate())
	s.listen(Offer{})
	s.listener.stopProbes()
	twtest.Check(t, s.listener.listenTo(addressOf(listenAt(t, "127.0.0.1"))))

	ctx, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
	defer cancel()
	config := tlsConfig(certificate, s.listener.Answer().Pin)
	_, err := quic.Dial(ctx, listenAt(t, "127.0.0.2"), net.UDPAddrFromAddrPort(s.address()), config, nil)
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a stranger's handshake ends with: %v", err)
	}
}

func TestAUserCannotAimTheServer(t *testing.T) {
	s := newServer(t)
	victim := listenAt(t, "127.0.0.2")
	own := listenAt(t, "127.0.0.1")
	start := time.Now()
	for range 3 * maxCredit {
		s.listen(Offer{Local: []netip.AddrPort{addressOf(own), addressOf(victim)}})
		s.listener.ProbeBack()
		s.listener.ProbeBack()
		s.listener.answer(arrival{probe: probe{kind: fromClient}, from: addressOf(victim)}) // Its source is forged.
		s.listener.Close()
	}
	allowed := maxCredit + int(time.Since(start)/creditInterval)
	if count := countPackets(victim); count == 0 || count > allowed {
		t.Errorf("the victim has got %d packets", count)
	}
	if count := countPackets(own); count != 0 {
		t.Errorf("the server has sent %d packets to itself", count)
	}
}

func TestPathsThatWorkCostNoCredit(t *testing.T) {
	s := newServer(t)
	for range 2 * maxCredit {
		s.connect()
		s.listener.Close()
	}
}

func TestAUserHasFewPaths(t *testing.T) {
	var quotas Quotas
	var last *quota
	for range MaxPaths {
		last = twtest.Must(quotas.takePath("ann"))
	}
	if _, err := quotas.takePath("ann"); !errors.Is(err, errTooManyPaths) {
		t.Errorf("got %v", err)
	}
	twtest.Must(quotas.takePath("bob"))
	last.releasePath(0)
	twtest.Must(quotas.takePath("ann"))
}

func TestWhereProbesMayGo(t *testing.T) {
	own := ownAddresses{all: []netip.Prefix{netip.MustParsePrefix("192.168.1.7/24"), netip.MustParsePrefix("10.0.0.0/31")}}
	for text, want := range map[string]bool{
		"198.51.100.1:4000": true, "192.168.1.9:4000": true, "[2001:db8::1]:4000": true, "[fd00::1]:4000": true,
		"10.0.0.1:4000": true, "[::ffff:198.51.100.1]:4000": true,

		"127.0.0.1:4000": false, "127.8.8.8:4000": false, "[::1]:4000": false, "[::ffff:127.0.0.1]:4000": false,
		"169.254.1.1:4000": false, "[::ffff:169.254.1.1]:4000": false, "[fe80::1]:4000": false, "[2001:db8::1%lo]:4000": false,
		"0.0.0.0:4000": false, "0.1.2.3:4000": false, "[::]:4000": false, "224.0.0.1:4000": false, "[ff02::1]:4000": false,
		"255.255.255.255:4000": false, "240.0.0.1:4000": false, "192.168.1.255:4000": false, "198.51.100.1:53": false,
	} {
		offer := Offer{Local: []netip.AddrPort{netip.MustParseAddrPort(text)}}
		if got := len(own.targetsIn(offer, maxProbedBack)) == 1; got != want {
			t.Errorf("%s: got %t", text, got)
		}
	}
}

func FuzzProbe(f *testing.F) {
	f.Add(probe{kind: answer, number: 1}.marshal([]byte("another key")))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if _, ok := parseProbe([]byte("key"), packet); ok {
			t.Error("a probe is taken without the key")
		}
	})
}

func FuzzOffer(f *testing.F) {
	f.Add([]byte(`{"public":"192.0.2.1:4000","local":["[::ffff:127.0.0.1]:4000",""]}`))
	f.Fuzz(func(t *testing.T, payload []byte) {
		var offer Offer
		if err := json.Unmarshal(payload, &offer); err != nil {
			t.Skip()
		}
		for i, to := range (ownAddresses{}).targetsIn(offer, maxProbedBack) {
			if i >= maxProbedBack || to.Addr().IsLoopback() || to.Addr().IsLinkLocalUnicast() {
				t.Errorf("target %d is %s", i, to)
			}
		}
	})
}
