package twtest

import (
	"context"
	"errors"
	"net"
	"sync"
	"testing"
)

// A Path is a TCP proxy to a loopback port. It stands for a network, which a test can break.
type Path struct {
	*Service

	mu sync.Mutex
	// silent says that new connections drop their bytes.
	silent bool
	// dropping has an entry for each accepted connection that is open. It is true once the connection drops its bytes.
	dropping map[*net.TCPConn]bool
}

// NewPath returns a path to a loopback port.
func NewPath(t testing.TB, to int) *Path {
	p := &Path{dropping: make(map[*net.TCPConn]bool)}
	p.Service = Serve(t, func(client *net.TCPConn) { p.proxy(t.Context(), client, to) })
	return p
}

// proxy joins client to a loopback port, and blocks until both directions have ended.
func (p *Path) proxy(ctx context.Context, client *net.TCPConn, port int) {
	server, err := net.Dial("tcp", Local(port))
	if err != nil {
		return
	}
	defer server.Close()
	stop := context.AfterFunc(ctx, func() { server.Close() })
	defer stop()

	p.add(client)
	defer p.remove(client)

	isDropping := func() bool { return p.isDropping(client) }
	var replies sync.WaitGroup
	replies.Go(func() { copyOrDrop(client, server, isDropping) })
	copyOrDrop(server, client, isDropping)
	replies.Wait()
}

// copyOrDrop copies src to dst, and closes dst at the end. While isDropping reports true, it discards what it reads.
func copyOrDrop(dst, src net.Conn, isDropping func() bool) {
	buf := make([]byte, 64<<10)
	for {
		n, err := src.Read(buf)
		drop := isDropping()
		if err != nil {
			// A silent path drops the peer's close too. Only a close by the path itself reaches the other end.
			if !drop || errors.Is(err, net.ErrClosed) {
				dst.Close()
			}
			return
		}
		if !drop {
			dst.Write(buf[:n])
		}
	}
}

func (p *Path) add(client *net.TCPConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dropping[client] = p.silent
}

func (p *Path) remove(client *net.TCPConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.dropping, client)
}

func (p *Path) isDropping(client *net.TCPConn) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.dropping[client]
}

// Silence makes the path drop every byte and close nothing. Its open connections never recover, as when a NAT has
// forgotten them.
func (p *Path) Silence() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.silent = true
	for client := range p.dropping {
		p.dropping[client] = true
	}
}

// Restore lets new connections through again.
func (p *Path) Restore() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.silent = false
}

// Reset aborts the open connections with a TCP reset.
func (p *Path) Reset() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for client := range p.dropping {
		client.SetLinger(0)
		client.Close()
	}
}
