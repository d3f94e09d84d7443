//go:build js && wasm

// Package jsbridge passes promises, bytes and streams between the console's page and its Go programs.
package jsbridge

import (
	"errors"
	"io"
	"syscall/js"
)

var uint8Array = js.Global().Get("Uint8Array")

// Await blocks until a promise has settled. A value that is not a promise is its own result.
func Await(promise js.Value) (js.Value, error) {
	var result js.Value
	var err error
	settled := make(chan struct{})

	onFulfilled := js.FuncOf(func(_ js.Value, args []js.Value) any {
		result = args[0]
		close(settled)
		return nil
	})
	defer onFulfilled.Release()

	onRejected := js.FuncOf(func(_ js.Value, args []js.Value) any {
		err = errors.New(args[0].Get("message").String())
		close(settled)
		return nil
	})
	defer onRejected.Release()

	js.Global().Get("Promise").Call("resolve", promise).Call("then", onFulfilled, onRejected)
	<-settled
	return result, err
}

// Async returns a JavaScript function that returns a promise of run's result. run has a goroutine of its own, because a
// call from JavaScript must not block. toError makes the reason of a rejection.
func Async(run func(args []js.Value) (js.Value, error), toError func(error) js.Value) js.Func {
	return js.FuncOf(func(_ js.Value, args []js.Value) any {
		pending := js.Global().Get("Promise").Call("withResolvers")
		go func() {
			result, err := run(args)
			if err != nil {
				pending.Call("reject", toError(err))
				return
			}
			pending.Call("resolve", result)
		}()
		return pending.Get("promise")
	})
}

// BytesToJS copies p into a new Uint8Array.
func BytesToJS(p []byte) js.Value {
	array := uint8Array.New(len(p))
	js.CopyBytesToJS(array, p)
	return array
}

// BytesToGo copies a Uint8Array into a new slice.
func BytesToGo(array js.Value) []byte {
	p := make([]byte, array.Length())
	js.CopyBytesToGo(p, array)
	return p
}

// A Stream makes a Source of the page into a reader, or a Sink into a writer.
type Stream struct {
	Value js.Value

	// unread is what Read has not yet returned of the last chunk.
	unread []byte
}

func (s *Stream) Read(p []byte) (int, error) {
	for len(s.unread) == 0 {
		chunk, err := Await(s.Value.Call("read"))
		if err != nil {
			return 0, err
		}
		if !chunk.Truthy() {
			return 0, io.EOF
		}
		s.unread = BytesToGo(chunk)
	}
	n := copy(p, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}

func (s *Stream) Write(p []byte) (int, error) {
	if _, err := Await(s.Value.Call("write", BytesToJS(p))); err != nil {
		return 0, err
	}
	return len(p), nil
}
