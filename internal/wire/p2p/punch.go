package p2p

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"time"
)

const (
	// The client probes each address in every round, for probeTime in all.
	roundInterval = 150 * time.Millisecond
	probeTime     = 2 * time.Second

	// settleTime is how long after the first answer further ones are waited for.
	settleTime = 30 * time.Millisecond

	// maxTargets bounds the server's addresses, with those that its probes have come from.
	maxTargets = 2 * maxOffered
)

// A route is an address of the server's that has answered.
type route struct {
	to        netip.AddrPort
	token     Token
	roundTrip time.Duration
}

// A puncher is the client's part in probing.
type puncher struct {
	socket  *socket
	key     []byte
	targets []netip.AddrPort
	sent    []sentProbe // A probe's number is its index.
	routes  []route

	seenProbes  seenNumbers
	seenAnswers seenNumbers
}

type sentProbe struct {
	to netip.AddrPort
	at time.Time
}

// findRoutes returns the server's addresses that answer, the nearest first. It calls probeBack if the first round finds none.
func (s *socket) findRoutes(ctx context.Context, theirs Answer, probeBack func()) []route {
	p := &puncher{socket: s, key: theirs.Key, targets: s.own.targetsIn(theirs.Offer, maxOffered)}
	arrivals := make(chan arrival, maxTargets)
	stop := s.readProbes(p.key, func(got arrival) {
		select {
		case arrivals <- got:
		default: // It counts as lost.
		}
	})
	defer stop()

	rounds := time.NewTicker(roundInterval)
	defer rounds.Stop()
	end := time.NewTimer(probeTime)
	defer end.Stop()
	p.sendRound()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-end.C:
			slices.SortFunc(p.routes, func(a, b route) int { return cmp.Compare(a.roundTrip, b.roundTrip) })
			return p.routes
		case <-rounds.C:
			p.sendRound()
			probeBack()
			probeBack = func() {}
		case got := <-arrivals:
			hadRoute := len(p.routes) > 0
			p.handle(got)
			if !hadRoute && len(p.routes) > 0 {
				rounds.Stop()
				end.Reset(settleTime)
			}
		}
	}
}

func (p *puncher) sendRound() {
	for _, to := range p.targets {
		p.send(to)
	}
}

func (p *puncher) send(to netip.AddrPort) {
	if len(p.sent) == maxProbes {
		return
	}
	number := uint8(len(p.sent)) //nolint:gosec // It is below maxProbes.
	p.sent = append(p.sent, sentProbe{to: to, at: time.Now()})
	p.socket.send(p.key, probe{kind: fromClient, number: number}, to)
}

func (p *puncher) handle(got arrival) {
	if got.kind == fromServer && p.seenProbes.add(got.number) {
		p.addTarget(got.from)
		return
	}
	if got.kind != answer || int(got.number) >= len(p.sent) || !p.seenAnswers.add(got.number) {
		return
	}
	asked := p.sent[got.number]
	if got.from != asked.to { // The server has several addresses, and its packets leave from this one.
		p.addTarget(got.from)
		return
	}
	if !slices.ContainsFunc(p.routes, func(r route) bool { return r.to == got.from }) {
		p.routes = append(p.routes, route{to: got.from, token: got.token, roundTrip: got.at.Sub(asked.at)})
	}
}

// addTarget probes an address that the server's packets come from, unless it is being probed already.
func (p *puncher) addTarget(address netip.AddrPort) {
	if len(p.targets) < maxTargets && !slices.Contains(p.targets, address) {
		p.targets = append(p.targets, address)
		p.send(address)
	}
}
