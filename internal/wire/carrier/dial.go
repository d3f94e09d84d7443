// Package carrier moves a byte stream to and from a relay's one TLS port, in a form that web servers and proxies
// pass on. [Dialer] is the near end and [Handler] the relay's.
package carrier

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// A Kind is one way of carrying a stream over HTTP.
type Kind string

// The kinds. Each is as stock Xray speaks it.
const (
	Auto      Kind = "auto"
	Upgrade   Kind = "upgrade"
	WebSocket Kind = "websocket"
	XHTTP     Kind = "xhttp"
)

// kinds is from the fastest to the one that gets through the most.
var kinds = []Kind{Upgrade, WebSocket, XHTTP}

// A Conn is a stream, with the kind of its carrier.
type Conn struct {
	net.Conn
	Kind Kind
}

// A Stage is a step on the way to a relay.
type Stage int

// The stages, in order.
const (
	StageDNS Stage = iota
	StageProxy
	StageTCP
	StageTLS
	StageCarrier
)

// A StageError says at which stage a dial failed.
type StageError struct {
	Stage Stage
	Err   error
}

func (e *StageError) Error() string { return e.Err.Error() }
func (e *StageError) Unwrap() error { return e.Err }

// An Answer is an error that came from the relay itself, and so shows that the carrier works.
type Answer interface {
	error
	FromRelay()
}

const (
	// redial is how long an attempt may show no sign of life before another starts beside it. A path that comes
	// back does not wake the connections that were tried while it was dead.
	redial = time.Second

	// memory is how long the kind that worked is tried first.
	memory = 10 * time.Minute
)

// A Dialer opens streams to relays. The zero value picks the carrier, and obeys the environment's proxy.
type Dialer struct {
	Kind  Kind
	Trust Trust
	Proxy string // as proxy.For takes it

	mu     sync.Mutex
	worked map[string]choice // by address
}

type choice struct {
	kind Kind
	at   time.Time
}

// order returns the kinds to try, and whether the first is known to work.
func (d *Dialer) order(address string) (_ []Kind, known bool) {
	if slices.Contains(kinds, d.Kind) {
		return []Kind{d.Kind}, true
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	last := d.worked[address]
	if i := slices.Index(kinds, last.kind); i == 0 || i > 0 && time.Since(last.at) < keepalive.Scale(memory) {
		return slices.Concat(kinds[i:i+1], kinds[:i], kinds[i+1:]), true
	}
	return slices.Clone(kinds), false
}

func (d *Dialer) remember(address string, kind Kind) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.worked == nil {
		d.worked = make(map[string]choice)
	}
	if last := d.worked[address]; last.kind != kind || time.Since(last.at) >= keepalive.Scale(memory) {
		d.worked[address] = choice{kind, time.Now()}
	}
}

// Dial opens a stream to the relay, on the fastest carrier over which prove, which makes a round trip, succeeds.
// It falls back when a carrier fails, or stays silent although TLS has worked. ctx bounds the opening only.
// The error is a [StageError] or an [Answer].
func (d *Dialer) Dial(ctx context.Context, relay relayaddr.Endpoint, prove func(net.Conn) error) (*Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	r := &race{dialer: d, relay: relay, prove: prove, secured: make(chan time.Duration, 1), results: make(chan result)}
	r.kinds, r.known = d.order(relay.Address)
	won := r.run(ctx)
	cancel()
	for ; r.pending > 0; r.pending-- {
		if lost := <-r.results; lost.err == nil {
			lost.Close()
		}
	}
	if won.err != nil {
		return nil, won.err
	}
	d.remember(relay.Address, won.Kind)
	return &won.Conn, nil
}

type result struct {
	Conn
	err error
}

// A race is the attempts of one dial.
type race struct {
	dialer  *Dialer
	relay   relayaddr.Endpoint
	prove   func(net.Conn) error
	kinds   []Kind // those that have not failed; the first is the one to try
	known   bool
	pending int
	secured chan time.Duration // how long TLS took
	results chan result
}

func (r *race) run(ctx context.Context) result {
	next := time.NewTimer(0)
	defer next.Stop()
	var failure error // the one that got furthest
	for alive := false; ; {
		select {
		case took := <-r.secured:
			if wait := keepalive.Scale(redial) + 3*took; !alive {
				if alive = true; r.known {
					wait += keepalive.Scale(redial)
				}
				next.Reset(wait)
			}
		case <-next.C:
			if alive {
				r.kinds, r.known, alive = append(r.kinds[1:], r.kinds[0]), false, false
			}
			if r.pending > 0 && ctx.Err() != nil {
				continue
			}
			r.pending++
			go r.attempt(ctx, r.kinds[0])
			next.Reset(keepalive.Scale(redial))
		case got := <-r.results:
			r.pending--
			stage, ok := errors.AsType[*StageError](got.err)
			if !ok {
				return got
			}
			if earlier, ok := errors.AsType[*StageError](failure); !ok || stage.Stage > earlier.Stage {
				failure = got.err
			}
			if stage.Stage == StageCarrier && len(r.kinds) > 1 && ctx.Err() == nil {
				r.kinds, r.known, alive = slices.DeleteFunc(r.kinds, func(k Kind) bool { return k == got.Kind }), false, false
				r.dropSecured()
				next.Reset(0)
			} else if r.pending == 0 {
				return result{err: failure}
			}
		}
	}
}

// dropSecured forgets a sign of life that belongs to an attempt which has failed.
func (r *race) dropSecured() {
	select {
	case <-r.secured:
	default:
	}
}

func (r *race) attempt(ctx context.Context, kind Kind) {
	start := time.Now()
	socket, err := r.dialer.dialTLS(ctx, r.relay)
	if err != nil {
		r.results <- result{Conn{Kind: kind}, err}
		return
	}
	select {
	case r.secured <- time.Since(start):
	default:
	}
	stream, err := r.dialer.open(ctx, kind, socket, r.relay)
	if err == nil {
		err = netio.During(ctx, stream, func() error { return r.prove(stream) })
	}
	if _, answered := errors.AsType[Answer](err); err != nil && !answered {
		err = &StageError{StageCarrier, fmt.Errorf("carrier %s to %s: %w", kind, r.relay.Address, err)}
	}
	r.results <- result{Conn{stream, kind}, err}
}

// open turns a TLS connection into a stream. If it fails, it closes the connection.
func (d *Dialer) open(ctx context.Context, kind Kind, socket *gathered, relay relayaddr.Endpoint) (stream net.Conn, _ error) {
	err := netio.During(ctx, socket, func() (err error) {
		switch kind {
		case WebSocket:
			stream, err = requestWebSocket(ctx, socket, relay)
		case XHTTP:
			stream, err = d.requestXHTTP(socket, relay)
		default:
			stream, err = requestUpgrade(socket, relay)
		}
		return err
	})
	if err != nil && stream != nil {
		stream.Close()
	}
	return stream, err
}
