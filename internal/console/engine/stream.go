//go:build js && wasm

package main

import (
	"io"
	"syscall/js"

	"github.com/tw-tunnel/tw/internal/console/jsbridge"
)

const readBufferSize = 32 << 10

// A goStream makes a Go reader, writer and closer into a Stream for the page.
type goStream struct {
	reader io.Reader
	writer io.Writer
	closer io.Closer
	buffer []byte
}

// streamMethods returns the methods of a new Stream. The page must wait for each read before it starts the next.
func streamMethods(r io.Reader, w io.Writer, c io.Closer) methods {
	s := &goStream{reader: r, writer: w, closer: c, buffer: make([]byte, readBufferSize)}
	return methods{
		"read":  s.read,
		"write": s.write,
		"close": s.close,
	}
}

// read() returns the next chunk, or undefined once the stream has ended for any reason.
func (s *goStream) read([]js.Value) (js.Value, error) {
	n, err := s.reader.Read(s.buffer)
	if n == 0 && err != nil {
		return undefined, nil
	}
	return jsbridge.BytesToJS(s.buffer[:n]), nil
}

// write(bytes) sends all of bytes.
func (s *goStream) write(args []js.Value) (js.Value, error) {
	_, err := s.writer.Write(jsbridge.BytesToGo(args[0]))
	return undefined, err
}

// close() never fails, so the page need not wait for it.
func (s *goStream) close([]js.Value) (js.Value, error) {
	s.closer.Close()
	return undefined, nil
}
