package client

import (
	"context"
	"os"
	"time"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/version"
	"github.com/tw-tunnel/tw/internal/wire/p2p"
)

// serveStatus answers tw status in the background until ctx ends. A client works even if it cannot.
func (c *Client) serveStatus(ctx context.Context) {
	if c.cfg.Dir == "" {
		return
	}
	since := time.Now()
	socket, err := ipc.ClaimClient(c.cfg.Dir)
	if err != nil {
		c.log.Warn("tw status will not see this client", logging.Problem(err)...)
		return
	}
	ipc.GetStatus.Handle(socket, func(context.Context, ipc.None) (ipc.Status, error) {
		status := c.status(since)
		if c.cfg.Clients != nil {
			status.Clients = c.cfg.Clients()
		}
		return status, nil
	})
	ipc.ApplyPorts.Handle(socket, func(context.Context, ipc.None) (ipc.None, error) { return ipc.None{}, c.reapplyPorts(ctx) })
	if c.cfg.Stop != nil {
		ipc.HandleSignal(socket, ipc.Stop, c.cfg.Stop)
	}
	c.tasks.Go(func() {
		defer socket.Close()
		socket.Serve(ctx)
	})
}

func (c *Client) status(since time.Time) ipc.Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	status := ipc.Status{
		Role:    ipc.Client,
		PID:     os.Getpid(),
		Since:   since,
		Version: version.Current(),
		User:    c.bundle.User,
		HostKey: sshkey.Fingerprint(c.bundle.HostKey),
		Ports:   c.openPorts(),
		Bundle:  c.cfg.Name,
		Server:  c.bundle.Relays[0].Server,
		Expires: c.expires,
	}
	switch {
	case c.stopping:
		status.Problem = "it is shutting down"
	case c.problem != nil:
		status.Problem = c.problem.Error()
		status.Hint = hint.Of(c.problem)
	case c.portProblem != nil:
		status.Problem = c.portProblem.Error()
	default:
		status.Ready = true
	}
	if err := c.exposure(); err != nil && c.mode == modeRun {
		status.Warnings = append(status.Warnings, ipc.Warning{Problem: err.Error(), Hint: hint.Of(err)})
	}
	for _, m := range status.Ports {
		if err := c.loopError(m.Target); err != nil {
			status.Warnings = append(status.Warnings, ipc.Warning{Problem: err.Error(), Hint: hint.Of(err)})
		}
	}
	if c.session != nil {
		c.session.describePath(&status)
	}
	return status
}

// describePath adds to status the way that the session's bytes take.
func (s *session) describePath(status *ipc.Status) {
	r := s.keeper.Route()
	status.Address = r.Relay.Address
	status.Carrier = string(carrierOf(r).Kind)
	if path := s.directPath(); path != nil {
		if s.relayIsDown.Load() {
			status.Warnings = append(status.Warnings, ipc.Warning{Problem: relayDownWarning})
		}
		status.Path = p2p.Direct
		status.RoundTripMillis = ipc.Millis(path.RoundTrip())
		return
	}
	status.Path = p2p.ViaRelay
	status.RoundTripMillis = ipc.Millis(s.stream.RoundTrip())
	if why := s.whyRelayed.Load(); why != nil {
		status.PathReason = (*why).Error()
	}
}
