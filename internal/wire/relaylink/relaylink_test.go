package relaylink

import (
	"bytes"
	"encoding/json"
	"io"
	"net"
	"testing"
)

// A scriptedConn yields a fixed input, and discards what is written to it.
type scriptedConn struct {
	net.Conn
	input io.Reader
}

func (c scriptedConn) Read(p []byte) (int, error) { return c.input.Read(p) }
func (scriptedConn) Write(p []byte) (int, error)  { return len(p), nil }

func FuzzPark(f *testing.F) {
	f.Add([]byte("\x00\x00\x01SSH"))
	f.Fuzz(func(t *testing.T, input []byte) {
		pipe, _ := net.Pipe()
		conn := scriptedConn{Conn: pipe, input: bytes.NewReader(input)}
		if err := Park(conn, "ticket"); err != nil {
			return
		}
		afterPings := bytes.TrimLeft(input, "\x00")
		afterStart := afterPings[1:]
		if rest, _ := io.ReadAll(conn); !bytes.Equal(rest, afterStart) {
			t.Fatal("parking has consumed the user's bytes")
		}
	})
}

func FuzzAssignment(f *testing.F) {
	f.Add([]byte(`{"ticket":"T","id":"01000000-0000-0000-0000-000000000000","user":"ann","from":"[::1]:2"}`))
	f.Fuzz(func(t *testing.T, input []byte) {
		var sent, received Assignment
		if err := json.Unmarshal(input, &sent); err != nil {
			return
		}
		encoded, err := json.Marshal(sent)
		if err != nil {
			t.Fatalf("encode %+v: %v", sent, err)
		}
		if err := json.Unmarshal(encoded, &received); err != nil {
			t.Fatalf("decode %s: %v", encoded, err)
		}
		if received.UUID != sent.UUID {
			t.Fatalf("%+v does not survive the wire", sent)
		}
	})
}
