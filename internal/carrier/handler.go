package carrier

import (
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
)

// A Handler turns requests for the secret path into streams.
type Handler struct {
	Path string

	// Accept is given each stream, and owns it. It must not block.
	Accept func(conn net.Conn, from netip.AddrPort)

	// Stranger answers every other request.
	Stranger http.Handler
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	from, err := netip.ParseAddrPort(r.RemoteAddr)
	if err != nil || subtle.ConstantTimeCompare([]byte(r.URL.Path), []byte(h.Path)) != 1 || !isUpgrade(r) {
		h.Stranger.ServeHTTP(w, r)
		return
	}
	if conn, err := acceptUpgrade(w); err == nil {
		h.Accept(conn, from)
	}
}
