//go:build js && wasm

package main

import (
	"errors"
	"io"
	"net"
	"sync"
	"syscall/js"
	"time"

	"github.com/tw-tunnel/tw/internal/netio/wait"
)

var errSocketClosed = errors.New("the connection was closed")

// A socket is a BatchSocket of page/socket.js as a net.Conn. It has no deadlines, and its queues have no limit of their own,
// because SSH's windows bound what can wait in either direction.
type socket struct {
	// shared is the array through which the bytes pass, and receive and send are methods. Looking them up is slow.
	batch   js.Value
	shared  js.Value
	receive js.Value
	send    js.Value

	handlers []js.Func
	opened   chan struct{}
	arrived  wait.Notifier

	closeOnce sync.Once
	closed    chan struct{}
	reason    string // reason is what the other end has said as it closed. It is set before closed is.

	// WebAssembly has one thread, and a goroutine keeps it until it blocks, so these need no lock.
	buffer []byte
	unread []byte // unread is the rest of what is in buffer.
}

// newSocket takes over a WebSocket that is connecting, or is open and has had no message. The caller must close the socket.
func newSocket(ws js.Value) *socket {
	s := &socket{
		opened:  make(chan struct{}),
		arrived: wait.NewNotifier(),
		closed:  make(chan struct{}),
	}
	onOpen := s.handler(func([]js.Value) { close(s.opened) })
	onArrival := s.handler(func([]js.Value) { s.arrived.Notify() })
	onClose := s.handler(func(args []js.Value) {
		s.reason = args[0].String()
		s.Close()
	})
	s.batch = js.Global().Get("twSocket").New(ws, onOpen, onArrival, onClose)
	const open = 1
	if ws.Get("readyState").Int() == open {
		close(s.opened)
	}
	s.shared = s.batch.Get("shared")
	s.receive = s.batch.Get("receive")
	s.send = s.batch.Get("send")
	return s
}

// handler returns a function for JavaScript that lasts until Close.
func (s *socket) handler(handle func(args []js.Value)) js.Func {
	f := js.FuncOf(func(_ js.Value, args []js.Value) any {
		handle(args)
		return nil
	})
	s.handlers = append(s.handlers, f)
	return f
}

func (s *socket) Read(p []byte) (int, error) {
	for len(s.unread) == 0 {
		if err := s.fill(); err != nil {
			return 0, err
		}
	}
	n := copy(p, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}

// fill waits until something has arrived, and copies it into s.buffer.
func (s *socket) fill() error {
	length := s.receive.Invoke().Int()
	for length == 0 {
		select {
		case <-s.arrived:
			length = s.receive.Invoke().Int()
		case <-s.closed:
			length = s.receive.Invoke().Int()
			if length == 0 {
				return io.EOF
			}
		}
	}
	if length > len(s.buffer) {
		s.buffer = make([]byte, length)
	}
	s.unread = s.buffer[:length]
	js.CopyBytesToGo(s.unread, s.shared)
	return nil
}

// Write waits for the socket to open.
func (s *socket) Write(p []byte) (int, error) {
	select {
	case <-s.opened:
	case <-s.closed:
	}
	for rest := p; len(rest) > 0; {
		n := js.CopyBytesToJS(s.shared, rest)
		if !s.send.Invoke(n).Bool() {
			return 0, errSocketClosed
		}
		rest = rest[n:]
	}
	return len(p), nil
}

// Close does not wait for the browser, which may take minutes to give up a dead connection.
func (s *socket) Close() error {
	s.closeOnce.Do(func() {
		s.batch.Call("close")
		for _, f := range s.handlers {
			f.Release()
		}
		close(s.closed)
	})
	return nil
}

func (*socket) LocalAddr() net.Addr              { return new(net.TCPAddr) }
func (*socket) RemoteAddr() net.Addr             { return new(net.TCPAddr) }
func (*socket) SetDeadline(time.Time) error      { return errors.ErrUnsupported }
func (*socket) SetReadDeadline(time.Time) error  { return errors.ErrUnsupported }
func (*socket) SetWriteDeadline(time.Time) error { return errors.ErrUnsupported }
