//go:build js && wasm

package main

import (
	"errors"
	"io"
	"net"
	"syscall/js"
	"time"
)

var nothing = js.Undefined()

type method func(args []js.Value) (js.Value, error)

type methods map[string]method

// object returns an object whose methods each run on a goroutine, and return a promise.
func (m methods) object() js.Value {
	object := js.Global().Get("Object").New()
	for name, run := range m {
		object.Set(name, js.FuncOf(func(_ js.Value, args []js.Value) any {
			pending := js.Global().Get("Promise").Call("withResolvers")
			go func() {
				if result, err := run(args); err != nil {
					pending.Call("reject", js.Global().Get("Error").New(err.Error()))
				} else {
					pending.Call("resolve", result)
				}
			}()
			return pending.Get("promise")
		}))
	}
	return object
}

// await waits for a promise. Any other value is its own result.
func await(promise js.Value) (result js.Value, err error) {
	done := make(chan struct{})
	kept := js.FuncOf(func(_ js.Value, args []js.Value) any {
		result = args[0]
		close(done)
		return nil
	})
	broken := js.FuncOf(func(_ js.Value, args []js.Value) any {
		err = errors.New(args[0].Get("message").String())
		close(done)
		return nil
	})
	defer kept.Release()
	defer broken.Release()
	js.Global().Get("Promise").Call("resolve", promise).Call("then", kept, broken)
	<-done
	return result, err
}

func bytesToJS(p []byte) js.Value {
	array := js.Global().Get("Uint8Array").New(len(p))
	js.CopyBytesToJS(array, p)
	return array
}

func bytesToGo(array js.Value) []byte {
	p := make([]byte, array.Length())
	js.CopyBytesToGo(p, array)
	return p
}

// A jsStream is the page's Stream as a net.Conn, without deadlines.
type jsStream struct {
	value  js.Value
	unread []byte
}

func (s *jsStream) Read(p []byte) (int, error) {
	for len(s.unread) == 0 {
		chunk, err := await(s.value.Call("read"))
		if err != nil {
			return 0, err
		} else if !chunk.Truthy() {
			return 0, io.EOF
		}
		s.unread = bytesToGo(chunk)
	}
	n := copy(p, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}

func (s *jsStream) Write(p []byte) (int, error) {
	if _, err := await(s.value.Call("write", bytesToJS(p))); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (s *jsStream) Close() error {
	s.value.Call("close")
	return nil
}

func (*jsStream) LocalAddr() net.Addr              { return new(net.TCPAddr) }
func (*jsStream) RemoteAddr() net.Addr             { return new(net.TCPAddr) }
func (*jsStream) SetDeadline(time.Time) error      { return errors.ErrUnsupported }
func (*jsStream) SetReadDeadline(time.Time) error  { return errors.ErrUnsupported }
func (*jsStream) SetWriteDeadline(time.Time) error { return errors.ErrUnsupported }

// streamMethods makes a Stream for the page.
func streamMethods(r io.Reader, w io.Writer, c io.Closer) methods {
	buffer := make([]byte, 32<<10)
	return methods{
		"read": func([]js.Value) (js.Value, error) {
			if n, err := r.Read(buffer); n > 0 || err == nil {
				return bytesToJS(buffer[:n]), nil
			}
			return nothing, nil
		},
		"write": func(args []js.Value) (js.Value, error) {
			_, err := w.Write(bytesToGo(args[0]))
			return nothing, err
		},
		"close": func([]js.Value) (js.Value, error) {
			c.Close()
			return nothing, nil
		},
	}
}
