//go:build js && wasm

// Windows and FreeRDP make themselves certificates whose serial number may be negative.
//go:debug x509negativeserial=1

// Command rdptls makes the TLS connection to an RDP desktop for the console's page. It runs as WebAssembly, and sets the global
// twCleanPath, which page/rdp.js describes. It is apart from the engine so that only those who open such a desktop load it.
package main

import (
	"context"
	"encoding/base64"
	"io"
	"net"
	"syscall/js"

	"github.com/tw-tunnel/tw/internal/console/cleanpath"
	"github.com/tw-tunnel/tw/internal/console/jsbridge"
)

func main() {
	js.Global().Set("twCleanPath", jsbridge.Async(handshake, errorToJS))

	// The page can call the program only while it runs.
	select {}
}

func errorToJS(err error) js.Value { return js.Global().Get("Error").New(err.Error()) }

// handshake(stream, request) returns a SecureStream. The page closes stream, which ends all that waits for it.
func handshake(args []js.Value) (js.Value, error) {
	desktop := streamConn{stream: &jsbridge.Stream{Value: args[0]}}
	session, err := cleanpath.Handshake(context.Background(), desktop, jsbridge.BytesToGo(args[1]))
	if err != nil {
		return js.Undefined(), err
	}
	chain := js.Global().Get("Array").New()
	for _, der := range session.Chain {
		chain.Call("push", base64.StdEncoding.EncodeToString(der))
	}
	stream := secureStream{conn: session.Conn, buffer: make([]byte, 64<<10)}
	result := js.Global().Get("Object").New()
	result.Set("chain", chain)
	result.Set("response", jsbridge.BytesToJS(session.Response))
	result.Set("read", jsbridge.Async(stream.read, errorToJS))
	result.Set("write", jsbridge.Async(stream.write, errorToJS))
	return result, nil
}

// A streamConn is a Stream of the page as crypto/tls takes it. It has only the methods that a client calls until it is closed.
type streamConn struct {
	net.Conn
	stream *jsbridge.Stream
}

func (c streamConn) Read(p []byte) (int, error)  { return c.stream.Read(p) }
func (c streamConn) Write(p []byte) (int, error) { return c.stream.Write(p) }

// A secureStream is the inside of the TLS connection. The page must wait for each read before it starts the next.
type secureStream struct {
	conn   io.ReadWriter
	buffer []byte
}

// read() returns the next chunk, or undefined once the stream has ended for any reason.
func (s secureStream) read([]js.Value) (js.Value, error) {
	n, err := s.conn.Read(s.buffer)
	if n == 0 && err != nil {
		return js.Undefined(), nil
	}
	return jsbridge.BytesToJS(s.buffer[:n]), nil
}

// write(bytes) sends all of bytes.
func (s secureStream) write(args []js.Value) (js.Value, error) {
	_, err := s.conn.Write(jsbridge.BytesToGo(args[0]))
	return js.Undefined(), err
}
