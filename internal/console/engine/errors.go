//go:build js && wasm

package main

import (
	"encoding/json"
	"errors"
	"syscall/js"

	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// A refusedError is one after which trying again cannot help, and which has no tunnel.Reason.
type refusedError struct{ text string }

func (e refusedError) Error() string { return e.text }

var errHostKey = refusedError{text: "the host key has changed"}

// errorToJS returns err as an EngineError of the page.
func errorToJS(err error) js.Value {
	message := err.Error()
	if next := hint.Of(err); next != "" {
		message += "; " + next
	}
	_, refused := errors.AsType[refusedError](err)
	reason, _ := errors.AsType[tunnel.Reason](err)
	value := js.Global().Get("Error").New(message)
	value.Set("isFinal", refused || reason.Final())
	return value
}

// explainRefusal(reply) returns a server's refusal of an enrolment in words.
func explainRefusal(args []js.Value) (js.Value, error) {
	reply := args[0].String()
	var refusal tunnel.SignOnRefusal
	if err := json.Unmarshal([]byte(reply), &refusal); err != nil {
		refusal = tunnel.SignOnRefusal{Reason: tunnel.Reason(reply)}
	}
	text := refusal.Error()
	if refusal.Hint != "" {
		text += "; " + refusal.PrintableHint()
	} else if refusal.Reason == tunnel.BadToken {
		text += "; its log says why"
	}
	return js.ValueOf(text), nil
}
