package serve

import (
	"context"
	"sync"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/door"
	"github.com/tw-tunnel/tw/internal/wire/stripe"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// spareChannels is how many channels a session may have beyond its forwards: those opened ahead, and those that
// are about to be refused.
const spareChannels = 64

// open answers a request for a channel. All that it starts belongs to tasks.
func (sess *session) open(ctx context.Context, offer ssh.NewChannel, tasks *sync.WaitGroup) {
	open, malformed := tunnel.DecodeTarget(offer.ExtraData())
	switch kind := offer.ChannelType(); {
	case kind == stripe.LaneChannel && sess.stripes != nil:
		sess.stripes.AcceptLane(offer)
	case int(sess.channels.Load()) >= sess.server.settings.MaxForwards+spareChannels:
		_ = offer.Reject(ssh.ResourceShortage, "this session has too many forwards open")
	case kind == stripe.ForwardChannel && sess.stripes != nil:
		if f, err := sess.stripes.Accept(offer); err == nil {
			sess.serveChannel(tasks, func() { sess.serveStriped(ctx, f) })
		}
	case kind == "session" && sess.arrival().door == door.SSH:
		sess.serveChannel(tasks, func() { sess.servePiped(ctx, offer) })
	case kind != tunnel.DirectTCPIP || malformed != nil:
		sess.denyRequest(kind)
		_ = offer.Reject(ssh.Prohibited, "tw only forwards ports: it has no shell (with ssh, use -N)")
	case open.Host == tunnel.ControlHost:
		sess.openEvents(offer, tasks)
	default:
		sess.serveChannel(tasks, func() { sess.servePlain(ctx, offer, open) })
	}
}

// serveChannel counts a channel while serve runs, which must last until the client has closed it too: until then
// it holds memory.
func (sess *session) serveChannel(tasks *sync.WaitGroup, serve func()) {
	sess.channels.Add(1)
	tasks.Go(func() {
		defer sess.channels.Add(-1)
		serve()
	})
}

func (sess *session) servePlain(ctx context.Context, offer ssh.NewChannel, open target.Target) {
	var accepted *tunnel.Channel
	sess.serveForward(ctx, request{open, func() (netio.End, error) {
		ch, requests, err := offer.Accept()
		if err != nil {
			return nil, err
		}
		accepted = tunnel.NewChannel(ch, requests, sess.wire.Err)
		return accepted, nil
	}, offer.Reject})
	if accepted != nil {
		<-accepted.Gone()
	}
}

func (sess *session) serveStriped(ctx context.Context, f *stripe.Forward) {
	if open, err := f.Target(); err == nil {
		sess.serveForward(ctx, request{open, func() (netio.End, error) { return f, nil }, f.Refuse})
	}
	f.Close()
	<-f.Gone()
}

func (sess *session) denyRequest(kind string) {
	kind = display.Clip(kind, 64)
	sess.log.Warn("request denied", "request", kind)
	sess.record(audit.ForwardDenied, "", "a request of type "+kind)
}
