package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/target"
)

// A PortError says that a local port could not be opened.
type PortError struct {
	Port Port
	Err  error
}

func (e *PortError) Error() string {
	switch {
	case errors.Is(e.Err, netio.ErrAddressInUse):
		return fmt.Sprintf("local port %d is in use", e.Port.Local)
	case errors.Is(e.Err, fs.ErrPermission):
		return fmt.Sprintf("local port %d may not be opened by this account", e.Port.Local)
	}
	return fmt.Sprintf("open local port %d: %v", e.Port.Local, e.Err)
}

func (e *PortError) Unwrap() error { return e.Err }

// A localPort listens on both loopback addresses, since programs that are told "localhost" often try ::1 first.
type localPort struct{ listeners []net.Listener }

func listen(ctx context.Context, port int) (*localPort, error) {
	p := new(localPort)
	for _, host := range []string{target.Loopback, "::1"} {
		l, err := new(net.ListenConfig).Listen(ctx, "tcp", net.JoinHostPort(host, strconv.Itoa(port)))
		if err == nil {
			p.listeners = append(p.listeners, l)
		} else if host == target.Loopback || errors.Is(err, netio.ErrAddressInUse) { // any other failure: no IPv6 here
			p.close()
			return nil, err
		}
	}
	return p, nil
}

func (p *localPort) close() {
	for _, l := range p.listeners {
		l.Close()
	}
}

// openPorts returns the open ports in order. The caller holds c.mu.
func (c *Client) openPorts() []target.Mapping {
	return slices.SortedFunc(maps.Keys(c.open), func(a, b target.Mapping) int { return a.Local - b.Local })
}

// setPorts opens and closes local ports to match granted and the user's wishes, and returns the first failure.
// Closing a port leaves its forwards to the server, which cuts those that have lost their right.
func (c *Client) setPorts(ctx context.Context, granted []target.Mapping) (failure error) {
	wanted := target.Override(granted, c.wishes)
	c.mu.Lock()
	defer c.mu.Unlock()
	for m, p := range c.open {
		if !slices.Contains(wanted, m) {
			p.close()
			delete(c.open, m)
		}
	}
	for _, m := range wanted {
		if c.stopping || c.portless || c.open[m] != nil || !m.Valid() {
			continue
		}
		p, err := listen(ctx, m.Local)
		if err != nil {
			failure = cmp.Or(failure, error(&PortError{Port{m.Local, m.Host, m.Port}, err}))
			continue
		}
		c.open[m] = p
		for _, l := range p.listeners {
			c.tasks.Go(func() { c.accept(ctx, l, m) })
		}
	}
	return failure
}

// closePorts closes every port for good, and reports whether there is a session.
func (c *Client) closePorts() (connected bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stopping = true
	for _, p := range c.open {
		p.close()
	}
	clear(c.open)
	return c.session != nil
}

func (c *Client) accept(ctx context.Context, l net.Listener, m target.Mapping) {
	for {
		conn, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			c.log.Warn("connection not accepted", "local", m.Local, "problem", err)
			wait.Sleep(ctx, time.Second)
			continue
		}
		socket := netio.Socket(conn)
		c.mu.Lock()
		if c.stopping {
			socket.Abort()
		} else {
			c.forwards.Go(func() { c.reportFailure(m, c.forward(ctx, socket, m)) })
		}
		c.mu.Unlock()
	}
}
