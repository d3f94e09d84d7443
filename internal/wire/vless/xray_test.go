package vless

import (
	"bytes"
	"testing"

	xnet "github.com/xtls/xray-core/common/net"
	"github.com/xtls/xray-core/common/protocol"
	xuuid "github.com/xtls/xray-core/common/uuid"
	xvless "github.com/xtls/xray-core/proxy/vless"
	"github.com/xtls/xray-core/proxy/vless/encoding"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestARequestIsAsXrayWritesIt(t *testing.T) {
	id := cred.NewUUID()
	for _, dest := range []target.Target{SSH("office"), SSH("7"), SSH("10.0.0.1"), {Host: "tw.link", Port: 258}} {
		var want bytes.Buffer
		twtest.Check(t, encoding.EncodeRequestHeader(&want, &protocol.RequestHeader{
			Version: encoding.Version,
			User:    &protocol.MemoryUser{Account: &xvless.MemoryAccount{ID: protocol.NewID(xuuid.UUID(id))}},
			Command: protocol.RequestCommandTCP,
			Address: xnet.ParseAddress(dest.Host),
			Port:    xnet.Port(dest.Port),
		}, &encoding.Addons{}))
		if got := twtest.Must(Request(id, dest)); !bytes.Equal(got, want.Bytes()) {
			t.Errorf("%s: got %x, want %x", dest, got, want.Bytes())
		}
	}
}
