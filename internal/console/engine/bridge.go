//go:build js && wasm

package main

import (
	"syscall/js"

	"github.com/tw-tunnel/tw/internal/console/jsbridge"
)

var undefined = js.Undefined()

// A method is a function that the page can call. It may block. The comment of each method starts with its
// JavaScript signature, which names the elements of args.
type method func(args []js.Value) (js.Value, error)

// methods holds the methods of one JavaScript object by their names.
type methods map[string]method

// object returns the JavaScript object. Each of its methods returns a promise.
func (m methods) object() js.Value {
	object := js.Global().Get("Object").New()
	for name, run := range m {
		object.Set(name, jsbridge.Async(run, errorToJS))
	}
	return object
}

// parsedJSON takes the results of json.Marshal, and returns the same value in JavaScript.
func parsedJSON(text []byte, err error) (js.Value, error) {
	if err != nil {
		return undefined, err
	}
	return js.Global().Get("JSON").Call("parse", string(text)), nil
}
