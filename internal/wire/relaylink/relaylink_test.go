package relaylink

import (
	"bytes"
	"encoding/json"
	"io"
	"net"
	"testing"
)

type said struct {
	net.Conn
	*bytes.Reader
}

func (s said) Read(p []byte) (int, error) { return s.Reader.Read(p) }
func (said) Write(p []byte) (int, error)  { return len(p), nil }

func FuzzParkedAndOrders(f *testing.F) {
	f.Add([]byte("\x00\x00\x01SSH"))
	f.Add([]byte(`{"ticket":"T","id":"01000000-0000-0000-0000-000000000000","user":"ann","from":"[::1]:2"}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		base, _ := net.Pipe()
		conn := said{base, bytes.NewReader(text)}
		if Park(conn, "ticket") == nil {
			if rest, _ := io.ReadAll(conn); !bytes.Equal(bytes.TrimLeft(text, "\x00")[1:], rest) {
				t.Fatal("parking has eaten the user's bytes")
			}
		}
		var order, again Assignment
		if json.Unmarshal(text, &order) == nil {
			if out, err := json.Marshal(order); err != nil || json.Unmarshal(out, &again) != nil || again.UUID != order.UUID {
				t.Fatalf("%+v does not survive the wire", order)
			}
		}
	})
}
