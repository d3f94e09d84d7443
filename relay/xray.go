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
	_ "github.com/xtls/xray-core/app/proxyman/inbound" // The VLESS handler needs both managers.
	_ "github.com/xtls/xray-core/app/proxyman/outbound"
	"github.com/xtls/xray-core/common/buf"
	xlog "github.com/xtls/xray-core/common/log"
	xnet "github.com/xtls/xray-core/common/net"
	"github.com/xtls/xray-core/common/protocol"
	"github.com/xtls/xray-core/common/serial"
	"github.com/xtls/xray-core/common/session"
	xuuid "github.com/xtls/xray-core/common/uuid"
	"github.com/xtls/xray-core/core"
	"github.com/xtls/xray-core/features/routing"
	xvless "github.com/xtls/xray-core/proxy/vless"
	"github.com/xtls/xray-core/proxy/vless/inbound"
	"github.com/xtls/xray-core/transport"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// An xrayHandler is Xray's VLESS handler, which decodes a request and checks its UUID. The connection stays ours, so
// that we can close it, limit it and copy it in large blocks. Xray has no outbound here, and so cannot dial.
type xrayHandler struct{ inbound *inbound.Handler }

// Making an instance sets Xray's process-wide dialer, so all relays in a process share one, and its one logger.
var (
	xrayLog      atomic.Pointer[slog.Logger]
	xrayInstance = sync.OnceValues(startXray)
)

func startXray() (*core.Instance, error) {
	xlog.RegisterHandler(xrayLogBridge{})
	instance, err := core.New(&core.Config{App: []*serial.TypedMessage{
		serial.ToTypedMessage(&proxyman.InboundConfig{}),
		serial.ToTypedMessage(&proxyman.OutboundConfig{}),
	}})
	if err != nil {
		return nil, err
	}
	if err := instance.AddFeature(new(dispatcher)); err != nil {
		return nil, err
	}
	if err := instance.Start(); err != nil {
		return nil, err
	}
	return instance, nil
}

func newXrayHandler(log *slog.Logger) (*xrayHandler, error) {
	xrayLog.Store(log)
	instance, err := xrayInstance()
	if err != nil {
		return nil, fmt.Errorf("start Xray: %w", err)
	}
	handler, err := core.CreateObject(instance, &inbound.Config{Decryption: "none"})
	if err != nil {
		return nil, fmt.Errorf("start Xray: %w", err)
	}
	return &xrayHandler{inbound: handler.(*inbound.Handler)}, nil
}

// add admits id. Xray knows an entry by its email, which must be unique, so it is given a label of ours.
func (h *xrayHandler) add(ctx context.Context, label string, id cred.UUID) error {
	account := &xvless.MemoryAccount{ID: protocol.NewID(xuuid.UUID(id))}
	return h.inbound.AddUser(ctx, &protocol.MemoryUser{Email: label, Account: account})
}

// remove stops admitting an entry. Its open connections are the caller's to close.
func (h *xrayHandler) remove(ctx context.Context, label string) error {
	return h.inbound.RemoveUser(ctx, label)
}

// A request is what an admitted stream asks for.
type request struct {
	label string        // This is the label that its UUID was added under.
	dest  target.Target // It is zero for anything but TCP.
	conn  net.Conn      // It reads what follows the header.
}

// admit reads the VLESS header from conn, of which the caller has read the bytes in early. If the header came whole
// and Xray turned it down, the error is vless.Refused.
func (h *xrayHandler) admit(ctx context.Context, conn net.Conn, early []byte) (request, error) {
	var source session.Inbound
	var asked dispatcher
	watched := &readWatcher{Conn: conn, early: early}
	err := h.inbound.Process(session.ContextWithInbound(ctx, &source), xnet.Network_TCP, watched, &asked)
	if watched.err != nil {
		return request{}, watched.err
	}
	if err != nil {
		return request{}, vless.Refused
	}
	return request{label: source.User.Email, dest: asked.dest, conn: netio.Unread(conn, asked.early)}, nil
}

// A readWatcher tells a broken connection from a refused one, which Xray's errors do not.
type readWatcher struct {
	net.Conn
	early []byte // These bytes were read already. They go with the next, since Xray decides by its first read.
	err   error  // This is the error of the latest read.
}

func (w *readWatcher) Read(p []byte) (int, error) {
	copied := copy(p, w.early)
	w.early = w.early[copied:]
	n, err := w.Conn.Read(p[copied:])
	w.err = err
	return copied + n, err
}

// A dispatcher notes what Xray would have it dial, and returns. It implements routing.Dispatcher.
type dispatcher struct {
	dest  target.Target
	early []byte // Xray has read these bytes beyond the header.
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

// An xrayLogBridge passes Xray's messages to slog. Its notes on each request count as debug.
type xrayLogBridge struct{}

// anyUUID finds the UUIDs in a message. They are secrets, and must stay out of the log.
var anyUUID = regexp.MustCompile(`(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}`)

func (xrayLogBridge) Handle(msg xlog.Message) {
	ctx := context.Background()
	log := xrayLog.Load()
	level := xrayLevel(msg)
	if !log.Enabled(ctx, level) {
		return
	}
	text := strings.TrimPrefix(msg.String(), "[Warning] ")
	text = anyUUID.ReplaceAllString(text, "UUID")
	log.Log(ctx, level, "xray", "message", display.Clip(text, 500))
}

func xrayLevel(msg xlog.Message) slog.Level {
	general, ok := msg.(*xlog.GeneralMessage)
	if !ok {
		return slog.LevelDebug
	}
	switch general.Severity {
	case xlog.Severity_Error:
		return slog.LevelError
	case xlog.Severity_Warning:
		return slog.LevelInfo // All that Xray warns of here is its own start.
	default:
		return slog.LevelDebug
	}
}
