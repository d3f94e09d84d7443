//go:build js && wasm

// Command engine is the part of the console's page that is Go: tw's codes, its two layers and its resumable stream, and SSH
// and SFTP to the host. It runs as WebAssembly, and sets the global twEngine, whose methods page/engine.js describes.
//
// Every visitor downloads it, so it must not link net/http or crypto/tls. build-engine.sh sees to that.
package main

import (
	"runtime/debug"
	"syscall/js"
)

// gcPercent lets the heap grow to five times what is live. That is a few megabytes, and every packet leaves garbage.
const gcPercent = 400

func main() {
	debug.SetGCPercent(gcPercent)
	engine := methods{
		"connect":        connect,
		"parseCode":      parseCode,
		"readBundle":     readBundle,
		"readKey":        readKey,
		"explainRefusal": explainRefusal,
	}
	js.Global().Set("twEngine", engine.object())

	// The page can call the engine only while the program runs.
	select {}
}
