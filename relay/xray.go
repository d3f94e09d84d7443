package relay

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/xtls/xray-core/app/proxyman"
	_ "github.com/xtls/xray-core/app/proxyman/inbound" // the VLESS handler needs both managers
	_ "github.com/xtls/xray-core/app/proxyman/outbound"
	"github.com/xtls/xray-core/common/buf"
	xlog "github.com/xtls/xray-core/common/log"
	xnet "github.com/xtls/xray-core/common/net"
	"github.com/xtls/xray-core/common/protocol"
	"github.com/xtls/xray-core/common/serial"
	"github.com/xtls/xray-core/common/session"
	"github.com/xtls/xray-core/core"
	"github.com/xtls/xray-core/features/routing"
	"github.com/xtls/xray-core/proxy/vless/inbound"
	"github.com/xtls/xray-core/transport"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// A gate is Xray's VLESS handler, which decodes a request and checks its UUID. The connection stays ours, so that
// we can close it, limit it and copy it in large blocks. Xray has no outbound here, and so no way to dial.
type gate struct{ handler *inbound.Handler }

// Making an instance sets Xray's process-wide dialer, so all relays in a process share one, and its one logger.
var (
	xrayLog      atomic.Pointer[slog.Logger]
	xrayInstance = sync.OnceValues(func() (*core.Instance, error) {
		xlog.RegisterHandler(logBridge{})
		instance, err := core.New(&core.Config{App: []*serial.TypedMessage{
			serial.ToTypedMessage(&proxyman.InboundConfig{}),
			serial.ToTypedMessage(&proxyman.OutboundConfig{}),
		}})
		if err != nil {
			return nil, err
		}
		return instance, errors.Join(instance.AddFeature(new(dispatcher)), instance.Start())
	})
)

func newGate(log *slog.Logger) (*gate, error) {
	xrayLog.Store(log)
	instance, err := xrayInstance()
	if err != nil {
		return nil, fmt.Errorf("start Xray: %w", err)
	}
	handler, err := core.CreateObject(instance, &inbound.Config{Decryption: "none"})
	if err != nil {
		return nil, fmt.Errorf("start Xray: %w", err)
	}
	return &gate{handler.(*inbound.Handler)}, nil
}

// add admits id. Xray knows an entry by its email, which must be unique, so it is given a label of ours.
func (g *gate) add(ctx context.Context, label string, id cred.UUID) error {
	return g.handler.AddUser(ctx, &protocol.MemoryUser{Email: label, Account: vless.Account(id)})
}

// remove stops admitting an entry. Its open connections are the caller's to close.
func (g *gate) remove(ctx context.Context, label string) error {
	return g.handler.RemoveUser(ctx, label)
}

// A request is what an admitted stream asks for.
type request struct {
	label string
	dest  target.Target // zero for anything but TCP
	conn  net.Conn      // what follows the header
}

// admit reads the VLESS header from conn. If it came whole and Xray turned it down, the error is vless.Refused.
func (g *gate) admit(ctx context.Context, conn net.Conn, begun []byte) (request, error) {
	source, d, watched := new(session.Inbound), new(dispatcher), &readWatcher{Conn: conn, begun: begun}
	err := g.handler.Process(session.ContextWithInbound(ctx, source), xnet.Network_TCP, watched, d)
	switch {
	case watched.err != nil:
		return request{}, watched.err
	case err != nil:
		return request{}, vless.Refused
	}
	return request{source.User.Email, d.dest, netio.Unread(conn, d.early)}, nil
}

// A readWatcher tells a broken connection from a refused one, which Xray's errors do not.
type readWatcher struct {
	net.Conn
	begun []byte // read already; it goes with what follows, since Xray judges by its first read
	err   error
}

func (w *readWatcher) Read(p []byte) (n int, err error) {
	early := copy(p, w.begun)
	w.begun = w.begun[early:]
	n, w.err = w.Conn.Read(p[early:])
	return early + n, w.err
}

// A dispatcher notes what Xray would have it dial, and returns.
type dispatcher struct {
	dest  target.Target
	early []byte // what Xray has read beyond the header
}

var errNoDispatch = errors.New("a relay dials nothing")

func (d *dispatcher) DispatchLink(_ context.Context, dest xnet.Destination, link *transport.Link) error {
	reader, ok := link.Reader.(*buf.BufferedReader)
	if !ok || dest.Network != xnet.Network_TCP {
		return nil
	}
	d.dest = target.Target{Host: dest.Address.String(), Port: int(dest.Port.Value())}
	d.early = make([]byte, reader.Buffer.Len())
	reader.Buffer.Copy(d.early)
	reader.Buffer = buf.ReleaseMulti(reader.Buffer)
	return nil
}

func (*dispatcher) Dispatch(context.Context, xnet.Destination) (*transport.Link, error) {
	return nil, errNoDispatch
}

func (*dispatcher) Type() any    { return routing.DispatcherType() }
func (*dispatcher) Start() error { return nil }
func (*dispatcher) Close() error { return nil }

// logBridge passes Xray's messages to slog. Its notes on each request count as debug.
type logBridge struct{}

var anyUUID = regexp.MustCompile(`(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}`)

func (logBridge) Handle(msg xlog.Message) {
	level, ctx, log := slog.LevelDebug, context.Background(), xrayLog.Load()
	if general, ok := msg.(*xlog.GeneralMessage); ok {
		switch general.Severity {
		case xlog.Severity_Error:
			level = slog.LevelError
		case xlog.Severity_Warning:
			level = slog.LevelInfo // all that it warns of here is its own start
		default:
		}
	}
	if log.Enabled(ctx, level) {
		log.Log(ctx, level, "xray", "message", display.Clip(anyUUID.ReplaceAllString(strings.TrimPrefix(msg.String(), "[Warning] "), "UUID"), 500))
	}
}
