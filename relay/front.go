package relay

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"

	"github.com/tw-tunnel/tw/internal/carrier"
	"github.com/tw-tunnel/tw/internal/keepalive"
)

// serveHTTP accepts until ctx ends. The streams that it accepted go on until life ends.
func (r *Relay) serveHTTP(ctx, life context.Context) error {
	server := &http.Server{
		Handler: &carrier.Handler{
			Path:     r.state.Path,
			Accept:   func(conn net.Conn, from netip.AddrPort) { r.accept(life, conn, from) },
			Stranger: http.NotFoundHandler(),
		},
		ReadTimeout:    keepalive.Handshake,
		WriteTimeout:   keepalive.Handshake,
		MaxHeaderBytes: 16 << 10,
		ErrorLog:       slog.NewLogLogger(r.log.Handler(), slog.LevelDebug),
	}
	defer server.Close()
	defer context.AfterFunc(ctx, func() { server.Close() })()
	err := server.Serve(tls.NewListener(r.listener, &tls.Config{
		Certificates: []tls.Certificate{r.cert},
		NextProtos:   []string{"http/1.1"},
	}))
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return err
}
