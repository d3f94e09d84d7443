package p2p

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/text/display"
)

// ErrNotOffered says that the server makes no direct paths.
var ErrNotOffered = errors.New("the server does not run with --p2p")

// A Requester is the client's SSH connection.
type Requester interface {
	SendRequest(name string, wantReply bool, payload []byte) (bool, []byte, error)
}

// An Outcome is what an attempt has found out, whether or not it has succeeded. What it has not is empty.
type Outcome struct {
	ClientNAT NAT
	ServerNAT NAT
}

// Dial makes one attempt at a direct path. The caller must close the path. ctx does not interrupt a request: closing the
// SSH connection does.
func Dial(ctx context.Context, server Requester, relay Relay) (*Path, Outcome, error) {
	s, err := openSocket(ctx, relay)
	if err != nil {
		return nil, Outcome{}, err
	}
	outcome := Outcome{ClientNAT: s.offer.NAT}
	theirs, err := request[Offer, Answer](server, RequestOffer, s.offer)
	if err != nil {
		s.conn.Close()
		return nil, outcome, err
	}
	outcome.ServerNAT = theirs.NAT
	path, err := s.connect(ctx, server, theirs)
	if err != nil {
		s.conn.Close()
		return nil, outcome, err
	}
	return path, outcome, nil
}

// connect probes the server's addresses, agrees on one, and connects to it.
func (s *socket) connect(ctx context.Context, server Requester, theirs Answer) (*Path, error) {
	routes := s.findRoutes(ctx, theirs, func() {
		_, _, _ = server.SendRequest(RequestProbe, false, nil) // The next request reports a failure.
	})
	var tokens []Token
	for _, r := range routes {
		tokens = append(tokens, r.token)
	}
	token, err := request[[]Token, Token](server, RequestChoose, tokens)
	if len(routes) == 0 {
		return nil, explainSilence(s.offer.NAT, theirs.NAT)
	}
	if err != nil {
		return nil, err
	}
	chosen := slices.Index(tokens, token)
	if chosen < 0 {
		return nil, errors.New("the server has chosen an address that was not offered")
	}

	ctx, cancel := context.WithTimeout(ctx, keepalive.Timeout)
	defer cancel()
	to := routes[chosen].to
	transport := s.newTransport(to)
	conn, err := transport.Dial(ctx, net.UDPAddrFromAddrPort(to), tlsConfig(s.certificate, theirs.Pin), quicConfig(maxWindow))
	if err != nil {
		transport.Close()
		return nil, fmt.Errorf("probes reach %s, but QUIC does not: %w", to, err)
	}
	return &Path{transport: transport, conn: conn}, nil
}

// request makes one SSH request, and returns the reply.
func request[Request Offer | []Token, Reply Answer | Token](server Requester, name string, message Request) (Reply, error) {
	var reply Reply
	payload, err := json.Marshal(message)
	if err != nil {
		return reply, err
	}
	ok, payload, err := server.SendRequest(name, true, payload)
	if err != nil {
		return reply, err
	}
	if !ok && len(payload) == 0 {
		return reply, ErrNotOffered
	}
	if !ok {
		return reply, errors.New(display.Clip(string(payload), maxReason))
	}
	if err := json.Unmarshal(payload, &reply); err != nil {
		return reply, fmt.Errorf("read the server's reply: %w", err)
	}
	return reply, nil
}
