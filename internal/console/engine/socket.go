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

// A socket is a WebSocket as a net.Conn. It has no deadlines, and its queues have no limit of their own, because SSH's windows
// bound what can wait in either direction.
type socket struct {
	ws       js.Value
	handlers []js.Func
	opened   chan struct{}
	arrived  wait.Notifier

	closeOnce sync.Once
	closed    chan struct{}
	reason    string // reason is what the other end has said as it closed. It is set before closed is.

	// WebAssembly has one thread, and a goroutine keeps it until it blocks, so these need no lock.
	messages []js.Value // messages are the Uint8Arrays that have not been read from yet.
	buffer   []byte
	unread   []byte // unread is the rest of the message in buffer.
}

// newSocket takes over a WebSocket that is connecting, or is open and has had no message. The caller must close the socket.
func newSocket(ws js.Value) *socket {
	s := &socket{
		ws:      ws,
		opened:  make(chan struct{}),
		arrived: wait.NewNotifier(),
		closed:  make(chan struct{}),
	}
	s.ws.Set("binaryType", "arraybuffer")
	if s.isOpen() {
		close(s.opened)
	} else {
		s.handle("onopen", func(js.Value) { close(s.opened) })
	}
	s.handle("onmessage", func(event js.Value) {
		s.messages = append(s.messages, uint8Array.New(event.Get("data")))
		s.arrived.Notify()
	})
	s.handle("onclose", func(event js.Value) {
		s.reason = event.Get("reason").String()
		s.Close()
	})
	return s
}

func (s *socket) isOpen() bool {
	const open = 1
	return s.ws.Get("readyState").Int() == open
}

func (s *socket) handle(property string, handler func(event js.Value)) {
	f := js.FuncOf(func(_ js.Value, args []js.Value) any {
		handler(args[0])
		return nil
	})
	s.ws.Set(property, f)
	s.handlers = append(s.handlers, f)
}

func (s *socket) Read(p []byte) (int, error) {
	for len(s.unread) == 0 {
		if err := s.takeMessage(); err != nil {
			return 0, err
		}
	}
	n := copy(p, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}

// takeMessage waits for a message, and copies it into s.buffer.
func (s *socket) takeMessage() error {
	for len(s.messages) == 0 {
		select {
		case <-s.arrived:
		case <-s.closed:
			if len(s.messages) == 0 {
				return io.EOF
			}
		}
	}
	message := s.messages[0]
	s.messages[0] = undefined
	s.messages = s.messages[1:]
	if length := message.Length(); length > len(s.buffer) {
		s.buffer = make([]byte, length)
	}
	s.unread = s.buffer[:js.CopyBytesToGo(s.buffer, message)]
	return nil
}

// Write waits for the socket to open.
func (s *socket) Write(p []byte) (int, error) {
	select {
	case <-s.opened:
	case <-s.closed:
	}
	if !s.isOpen() {
		return 0, errSocketClosed
	}
	s.ws.Call("send", bytesToJS(p))
	return len(p), nil
}

// Close does not wait for the browser, which may take minutes to give up a dead connection.
func (s *socket) Close() error {
	s.closeOnce.Do(func() {
		for _, property := range []string{"onopen", "onmessage", "onclose"} {
			s.ws.Set(property, js.Null())
		}
		for _, f := range s.handlers {
			f.Release()
		}
		s.ws.Call("close")
		close(s.closed)
	})
	return nil
}

func (*socket) LocalAddr() net.Addr              { return new(net.TCPAddr) }
func (*socket) RemoteAddr() net.Addr             { return new(net.TCPAddr) }
func (*socket) SetDeadline(time.Time) error      { return errors.ErrUnsupported }
func (*socket) SetReadDeadline(time.Time) error  { return errors.ErrUnsupported }
func (*socket) SetWriteDeadline(time.Time) error { return errors.ErrUnsupported }
