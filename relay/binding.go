package relay

import (
	"context"
	"errors"
	"net"
	"runtime"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/wire/binding"
)

// openBindingPort opens the UDP port at which servers and users ask for their public address. A relay works without it.
func (r *Relay) openBindingPort(ctx context.Context) {
	conn, err := new(net.ListenConfig).ListenPacket(ctx, "udp", r.listener.Addr().String())
	if err != nil {
		r.log.Warn("no direct path can be made through a NAT", "problem", err, "hint", "free the relay's port for UDP too")
		return
	}
	r.bindingPort = conn.(*net.UDPConn)

	// A host with several addresses must answer from the one that was asked. Linux takes that in the form in which it tells it.
	if runtime.GOOS == "linux" && ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst, true) != nil {
		_ = ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true) // Without it, the routes choose the source.
	}
}

// serveBindings answers those who prove a UUID that is admitted, until ctx ends. Anyone else gets nothing.
func (r *Relay) serveBindings(ctx context.Context) {
	if r.bindingPort == nil {
		return
	}
	stop := context.AfterFunc(ctx, func() { r.bindingPort.Close() })
	defer stop()
	packet := make([]byte, binding.MaxDatagram)
	destination := ipv6.NewControlMessage(ipv6.FlagDst)
	for {
		n, destinationLength, _, from, err := r.bindingPort.ReadMsgUDPAddrPort(packet, destination)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			wait.Sleep(ctx, 10*time.Millisecond)
			continue
		}
		request, ok := binding.ParseRequest(packet[:n])
		if !ok {
			continue
		}
		if id, ok := r.admitBinding(request); ok {
			answer := request.Answer(id, from) // If it is lost, it is asked for again.
			_, _, _ = r.bindingPort.WriteMsgUDPAddrPort(answer, destination[:destinationLength], from)
		}
	}
}

// admitBinding returns the UUID that a request proves, or false if it proves none or has been seen before.
func (r *Relay) admitBinding(request binding.Request) (cred.UUID, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	active := r.tagged[request.Tag()]
	if active == nil || !request.Verify(active.uuid) || !active.bindings.Add(request, time.Now()) {
		return cred.UUID{}, false
	}
	return active.uuid, true
}
