package p2p

import (
	"context"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

func TestAnAttemptTakesOneHandshake(t *testing.T) {
	s := newServer(t)
	certificate := twtest.Must(newCertificate())
	s.listen(Offer{Pin: relayaddr.Pin(certificate.Certificate[0])})
	s.listener.stopProbes()
	client := &quic.Transport{Conn: listenAt(t, "127.0.0.1")}
	defer client.Close()
	twtest.Check(t, s.listener.listenTo(addressOf(client.Conn.(*net.UDPConn))))

	config := tlsConfig(certificate, s.listener.Answer().Pin)
	twtest.Must(client.Dial(t.Context(), net.UDPAddrFromAddrPort(s.address()), config, nil))
	if _, err := client.Dial(t.Context(), net.UDPAddrFromAddrPort(s.address()), config, nil); err == nil {
		t.Error("a second connection is taken")
	}
}

func TestAClosedAttemptRefundsNothing(t *testing.T) {
	s := newServer(t)
	s.listen(Offer{})
	user := addressOf(listenAt(t, "127.0.0.1"))
	s.listener.answer(arrival{probe: probe{kind: fromClient}, from: user})
	token := s.listener.peers[user].token
	s.listener.Close()
	if _, err := s.listener.Choose([]Token{token}, s.check); !errors.Is(err, errNothingChosen) {
		t.Errorf("got %v", err)
	}
}

func TestAUsersWindowsShareOneBuffer(t *testing.T) {
	const buffer = 96 << 20
	var quotas Quotas
	q := twtest.Must(quotas.takePath("ann"))
	total := MaxPaths * firstWindow(buffer)
	for q.grow(64<<10, buffer) && total < 2*buffer {
		total += 64 << 10
	}
	if total*frameOverhead > 2*buffer {
		t.Errorf("the windows have %d bytes", total)
	}
	q.releasePath(q.growth)
	if !q.grow(1<<20, buffer) {
		t.Error("a path that has closed keeps its window")
	}
}

func TestAttemptsArePaced(t *testing.T) {
	var quotas Quotas
	for range 100 * attemptBurst {
		q, err := quotas.takePath("ann")
		if errors.Is(err, errTooManyAttempts) {
			return
		}
		q.releasePath(0)
	}
	t.Error("every attempt is taken")
}

func TestOnlyAnAnsweredChallengeCounts(t *testing.T) {
	count := func(client func(net.Conn)) int {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		atClient, atServer := net.Pipe()
		defer atClient.Close()
		go client(atClient)
		answers := 0
		ServeParked(ctx, atServer, time.Millisecond, func(time.Time) {
			answers++
			if answers == 3 {
				cancel()
			}
		})
		return answers
	}
	if answers := count(func(conn net.Conn) { KeepParked(t.Context(), conn) }); answers < 3 {
		t.Errorf("a client has got %d answers through", answers)
	}
	ahead := func(conn net.Conn) {
		go io.Copy(io.Discard, conn)
		conn.Write(make([]byte, 1000))
	}
	if answers := count(ahead); answers != 0 {
		t.Errorf("%d answers count that were sent ahead of time", answers)
	}
}
