package twtest

import (
	"context"
	"errors"
	"net"
	"sync"
	"testing"
)

// A Path passes connections on to a loopback port, and can be broken.
type Path struct {
	*Service

	mu     sync.Mutex
	silent bool
	conns  map[*net.TCPConn]bool // true once it has lost bytes
}

// NewPath returns a path to a loopback port.
func NewPath(t testing.TB, to int) *Path {
	p := &Path{conns: make(map[*net.TCPConn]bool)}
	p.Service = Serve(t, func(near *net.TCPConn) {
		conn, err := net.Dial("tcp", Local(to))
		if err != nil {
			return
		}
		far := conn.(*net.TCPConn)
		defer context.AfterFunc(t.Context(), func() { far.Close() })()
		p.mu.Lock()
		p.conns[near] = p.silent
		p.mu.Unlock()
		var back sync.WaitGroup
		back.Go(func() { p.carry(near, far, near) })
		p.carry(far, near, near)
		back.Wait()
		far.Close()
		p.mu.Lock()
		delete(p.conns, near)
		p.mu.Unlock()
	})
	return p
}

func (p *Path) carry(dst, src, key *net.TCPConn) {
	buf := make([]byte, 64<<10)
	for {
		n, err := src.Read(buf)
		p.mu.Lock()
		dead := p.conns[key]
		p.mu.Unlock()
		switch {
		case err != nil && dead && !errors.Is(err, net.ErrClosed):
			return // not even the close gets through
		case err != nil:
			dst.Close()
			return
		case !dead:
			dst.Write(buf[:n])
		}
	}
}

// Silence makes the path drop every byte and close nothing. Its open connections never recover, as when a NAT has
// forgotten them.
func (p *Path) Silence() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.silent = true
	for conn := range p.conns {
		p.conns[conn] = true
	}
}

// Restore lets new connections through again.
func (p *Path) Restore() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.silent = false
}

// Reset aborts the open connections.
func (p *Path) Reset() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for conn := range p.conns {
		conn.SetLinger(0)
		conn.Close()
	}
}
