package p2p

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/quic-go/quic-go"
)

// firstProbeTTLs are the TTLs of the server's first probe, in one attempt after another. The probe must pass the server's own
// NATs and die before the client's, and nobody knows how far those are.
var firstProbeTTLs = []int{2, 3, 2, 5}

var (
	errNothingChosen = errors.New("the client has chosen no address")
	errChosenAlready = errors.New("an address has been chosen already")
)

// ListenConfig is what a server knows of an attempt.
type ListenConfig struct {
	Relay   Relay
	Offer   Offer // Offer is the client's.
	Attempt int   // Attempt counts the session's earlier attempts.

	Quotas *Quotas
	User   string

	// Buffer is half of the most memory that the bytes which all of the user's paths have received may take.
	Buffer uint64
}

// A Listener is the server's end of one attempt. Only Close may be called while another of its methods runs.
type Listener struct {
	cfg        ListenConfig
	socket     *socket
	key        []byte
	quota      *quota
	stopProbes func()
	release    func()

	growth     atomic.Uint64 // growth is by how much the path's window has grown.
	handshakes atomic.Int64

	mu         sync.Mutex
	peers      map[netip.AddrPort]*peer
	seen       seenNumbers
	sent       uint8 // sent counts the server's own probes.
	probedBack bool

	// Choose sets these.
	transport *quic.Transport
	listener  *quic.Listener
}

// A peer is an address to which the server has sent probes.
type peer struct {
	token Token
	sent  int
}

// Listen starts an attempt, and answers the client's probes until [Listener.Choose]. The caller must call Close.
func Listen(ctx context.Context, cfg ListenConfig) (*Listener, error) {
	quota, err := cfg.Quotas.takePath(cfg.User)
	if err != nil {
		return nil, err
	}
	s, err := openSocket(ctx, cfg.Relay)
	if err != nil {
		quota.releasePath(0)
		return nil, fmt.Errorf("the server cannot open a UDP port: %w", err)
	}
	l := &Listener{cfg: cfg, socket: s, key: make([]byte, keySize), quota: quota, peers: make(map[netip.AddrPort]*peer)}
	_, _ = rand.Read(l.key) // It cannot fail.
	l.release = sync.OnceFunc(func() { quota.releasePath(l.growth.Load()) })
	l.openOwnNAT()
	l.stopProbes = sync.OnceFunc(s.readProbes(l.key, l.answer))
	return l, nil
}

// Answer returns the reply to the client's offer.
func (l *Listener) Answer() Answer { return Answer{Offer: l.socket.offer, Key: l.key} }

// openOwnNAT sends the probe with a low TTL.
func (l *Listener) openOwnNAT() {
	l.mu.Lock()
	defer l.mu.Unlock()
	to := unmapped(l.cfg.Offer.Public)
	if l.socket.offer.NAT == NoUDP || !to.Addr().Is4() || !l.mayProbe(to) || !l.spend(to, 0) {
		return
	}
	ttl := firstProbeTTLs[l.cfg.Attempt%len(firstProbeTTLs)]
	l.socket.sendWithTTL(l.key, l.nextProbe(), to, ttl)
}

// ProbeBack sends a probe to each of the client's addresses, once in an attempt.
func (l *Listener) ProbeBack() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.probedBack || l.listener != nil {
		return
	}
	l.probedBack = true
	for _, to := range l.socket.own.targetsIn(l.cfg.Offer, maxProbedBack) {
		if l.mayProbe(to) && l.spend(to, answerReserve) {
			l.socket.send(l.key, l.nextProbe(), to)
		}
	}
}

// mayProbe reports whether the server may send to an address on the client's word. Its own addresses reach what loopback does.
func (l *Listener) mayProbe(to netip.AddrPort) bool {
	return l.socket.own.maySendTo(to) && !l.socket.own.has(to.Addr())
}

// nextProbe returns a probe with a new number. The caller holds l.mu.
func (l *Listener) nextProbe() probe {
	l.sent++
	return probe{kind: fromServer, number: l.sent}
}

// spend reports whether the user's credit allows one more probe to an address, and counts it. The caller holds l.mu.
func (l *Listener) spend(to netip.AddrPort, reserve int) bool {
	if !l.quota.spend(reserve) {
		return false
	}
	if l.peers[to] == nil {
		l.peers[to] = new(peer)
		_, _ = rand.Read(l.peers[to].token[:]) // It cannot fail.
	}
	l.peers[to].sent++
	return true
}

// answer costs credit too, since the source of a probe may be forged.
func (l *Listener) answer(got arrival) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if got.kind == fromClient && l.seen.add(got.number) && l.spend(got.from, 0) {
		l.socket.send(l.key, probe{kind: answer, number: got.number, token: l.peers[got.from].token}, got.from)
	}
}

// Choose takes the first of the client's tokens whose address passes check, and from then on hears only that address. If none
// passes, it returns the error of the last.
func (l *Listener) Choose(tokens []Token, check func(netip.AddrPort) error) (Token, error) {
	l.stopProbes()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.listener != nil {
		return Token{}, errChosenAlready
	}
	proven := make(map[Token]netip.AddrPort)
	for address, p := range l.peers {
		if slices.Contains(tokens, p.token) {
			proven[p.token] = address
			l.quota.refund(p.sent)
		}
	}
	clear(l.peers)

	err := errNothingChosen
	for _, token := range tokens {
		address, ok := proven[token]
		if !ok {
			continue
		}
		delete(proven, token)
		err = check(address)
		if err == nil {
			return token, l.listenTo(address)
		}
	}
	return Token{}, err
}

// listenTo starts QUIC. The caller holds l.mu.
func (l *Listener) listenTo(address netip.AddrPort) error {
	config := quicConfig(firstWindow(l.cfg.Buffer))
	config.AllowConnectionWindowIncrease = l.allowGrowth
	l.transport = l.socket.newTransport(address)
	l.transport.ConnContext = l.allowHandshake
	var err error
	l.listener, err = l.transport.Listen(tlsConfig(l.socket.certificate, l.cfg.Offer.Pin), config)
	return err
}

// allowHandshake lets the client start one connection, since each takes memory before its pin can be checked.
func (l *Listener) allowHandshake(ctx context.Context, _ *quic.ClientInfo) (context.Context, error) {
	if l.handshakes.Add(1) > 1 {
		return nil, errors.New("an attempt has one connection")
	}
	return ctx, nil
}

func (l *Listener) allowGrowth(_ *quic.Conn, by uint64) bool {
	if !l.quota.grow(by, l.cfg.Buffer) {
		return false
	}
	l.growth.Add(by)
	return true
}

// Accept waits for the client's one connection, after Choose has succeeded. The path ends with Close at the latest.
func (l *Listener) Accept(ctx context.Context) (*Path, error) {
	defer l.listener.Close()
	conn, err := l.listener.Accept(ctx)
	if err != nil {
		return nil, err
	}
	return &Path{transport: l.transport, conn: conn}, nil
}

// Close ends the attempt, or its path. Closing twice is harmless.
func (l *Listener) Close() {
	l.socket.conn.Close()
	l.stopProbes()
	l.mu.Lock()
	defer l.mu.Unlock()
	clear(l.peers) // A refund that could be saved up would allow a larger burst.
	if l.transport != nil {
		l.transport.Close()
	}
	l.release()
}
