//go:build js && wasm

package main

import (
	"errors"
	"syscall/js"
)

var (
	undefined  = js.Undefined()
	uint8Array = js.Global().Get("Uint8Array")
)

// A method is a function that the page can call. It may block. The comment of each method starts with its
// JavaScript signature, which names the elements of args.
type method func(args []js.Value) (js.Value, error)

// methods holds the methods of one JavaScript object by their names.
type methods map[string]method

// object returns the JavaScript object. Each of its methods returns a promise.
func (m methods) object() js.Value {
	object := js.Global().Get("Object").New()
	for name, run := range m {
		object.Set(name, js.FuncOf(func(_ js.Value, args []js.Value) any {
			return run.start(args)
		}))
	}
	return object
}

// start returns a promise of the method's result. The method runs on a goroutine, because a call from JavaScript
// must not block.
func (m method) start(args []js.Value) js.Value {
	pending := js.Global().Get("Promise").Call("withResolvers")
	go func() {
		result, err := m(args)
		if err != nil {
			pending.Call("reject", errorToJS(err))
			return
		}
		pending.Call("resolve", result)
	}()
	return pending.Get("promise")
}

// await blocks until a promise has settled. A value that is not a promise is its own result.
func await(promise js.Value) (js.Value, error) {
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

// bytesToJS copies p into a new Uint8Array.
func bytesToJS(p []byte) js.Value {
	array := uint8Array.New(len(p))
	js.CopyBytesToJS(array, p)
	return array
}

// bytesToGo copies a Uint8Array into a new slice.
func bytesToGo(array js.Value) []byte {
	p := make([]byte, array.Length())
	js.CopyBytesToGo(p, array)
	return p
}

// parsedJSON takes the results of json.Marshal, and returns the same value in JavaScript.
func parsedJSON(text []byte, err error) (js.Value, error) {
	if err != nil {
		return undefined, err
	}
	return js.Global().Get("JSON").Call("parse", string(text)), nil
}
