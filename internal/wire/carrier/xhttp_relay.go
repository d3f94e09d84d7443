package carrier

import (
	"context"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
)

// maxEarlyPosts bounds the pieces of one stream that may wait for their turn. They wait unread.
const maxEarlyPosts = 64

// An xhttpStream is the relay's side of one stream: a pipe, whose far end the requests read and write.
type xhttpStream struct {
	net.Conn
	pump net.Conn
	life context.Context
	end  func()

	admitted context.Context // done once it is
	admit    func()

	mu      sync.Mutex
	hasGet  bool
	next    uint64                   // the piece whose turn it is
	waiting map[uint64]chan struct{} // each closed at its turn
}

func (s *xhttpStream) Close() error {
	s.end()
	return s.Conn.Close()
}

// Admit says that a stream which a [Handler] has accepted has shown a good UUID.
func Admit(stream net.Conn) {
	if s, ok := stream.(*xhttpStream); ok {
		s.admit()
	}
}

// xhttpStream returns the stream with that id, and starts it if create. An empty id starts one that no other
// request can find. It returns nil if there is none, or Accept has turned it down.
func (h *Handler) xhttpStream(r *http.Request, id string, create bool) *xhttpStream {
	h.mu.Lock()
	s := h.streams[id]
	if s != nil || !create {
		h.mu.Unlock()
		return s
	}
	life, cancel := context.WithCancel(context.Background())
	s = &xhttpStream{life: life, waiting: make(map[uint64]chan struct{})}
	s.Conn, s.pump = net.Pipe()
	s.admitted, s.admit = context.WithCancel(context.Background())
	s.end = sync.OnceFunc(func() {
		cancel()
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.streams, id)
	})
	if h.streams == nil {
		h.streams = make(map[string]*xhttpStream)
	}
	if id != "" {
		h.streams[id] = s
	}
	h.mu.Unlock()
	if h.Accept(r, s); life.Err() != nil {
		return nil
	}
	return s
}

// serveXHTTP reports false for a request that is not part of a stream. rest is what follows PATH/.
func (h *Handler) serveXHTTP(w http.ResponseWriter, r *http.Request, rest string) bool {
	id, number, isPiece := strings.Cut(rest, "/")
	seq, err := strconv.ParseUint(number, 10, 63)
	get, post := r.Method == http.MethodGet, r.Method == http.MethodPost
	if len(id) > 64 || isPiece && (err != nil || id == "" || r.ContentLength > maxPost) || !post && (!get || isPiece || id == "") {
		return false
	}
	s := h.xhttpStream(r, id, seq == 0)
	if s == nil {
		return false
	}
	control := http.NewResponseController(w)
	_, _ = control.SetReadDeadline(time.Time{}), control.SetWriteDeadline(time.Time{}) // the stream's owner has the deadlines
	w.Header().Set("Cache-Control", "no-store")
	if s.admitted.Err() != nil {
		h.Known(r)
	} else {
		context.AfterFunc(s.admitted, func() { h.Known(r) })
	}
	switch {
	case get:
		return s.download(w, r)
	case isPiece:
		return s.upload(w, r, seq, http.MaxBytesReader(w, r.Body, maxPost))
	case id != "":
		defer s.pump.Close()
		return s.upload(w, r, 0, r.Body)
	}
	_ = control.EnableFullDuplex() // HTTP/2 always is
	var uploading sync.WaitGroup
	defer uploading.Wait()
	uploading.Go(func() {
		defer s.pump.Close()
		s.upload(w, r, 0, r.Body)
	})
	return s.download(w, r)
}

// interrupt calls stop soon after the stream ends, to free a request that is stuck on a silent peer.
// The returned function must be called before the request's handler returns.
func (s *xhttpStream) interrupt(delay time.Duration, stop func(time.Time) error) (done func()) {
	stopped := make(chan struct{})
	cancel := context.AfterFunc(s.life, func() {
		_ = stop(time.Now().Add(delay))
		close(stopped)
	})
	return func() {
		if !cancel() {
			<-stopped
		}
	}
}

func (s *xhttpStream) download(w http.ResponseWriter, r *http.Request) bool {
	s.mu.Lock()
	second := s.hasGet
	s.hasGet = true
	s.mu.Unlock()
	if second {
		return false
	}
	defer s.pump.Close()
	defer context.AfterFunc(r.Context(), func() { s.pump.Close() })()
	control := http.NewResponseController(w)
	defer s.interrupt(postGrace, control.SetWriteDeadline)()

	// These keep proxies from holding the response back.
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no")
	if r.ProtoMajor == 1 {
		w.Header().Set("Connection", "close")
	}
	if control.Flush() == nil {
		_, _ = netio.Copy(writerFunc(func(p []byte) (int, error) {
			if _, err := w.Write(p); err != nil {
				return 0, err
			}
			return len(p), control.Flush()
		}), s.pump, new(atomic.Int64))
	}
	return true
}

// upload copies piece seq into the stream when its turn comes. A piece that breaks off ends the stream.
func (s *xhttpStream) upload(w http.ResponseWriter, r *http.Request, seq uint64, body io.Reader) bool {
	s.mu.Lock()
	if _, twice := s.waiting[seq]; twice || seq < s.next {
		s.mu.Unlock()
		return true // sent again, because its answer was lost
	}
	if seq-s.next >= maxEarlyPosts {
		s.mu.Unlock()
		s.pump.Close()
		return false
	}
	turn := make(chan struct{})
	if s.waiting[seq] = turn; seq == s.next {
		close(turn)
	}
	s.mu.Unlock()

	defer s.interrupt(0, http.NewResponseController(w).SetReadDeadline)()
	select {
	case <-turn:
	case <-s.life.Done():
		return false
	case <-r.Context().Done():
		s.pump.Close()
		return false
	}
	if readErr, writeErr := netio.Copy(s.pump, body, new(atomic.Int64)); readErr != nil || writeErr != nil {
		s.pump.Close()
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.waiting, seq)
	if s.next++; s.waiting[s.next] != nil {
		close(s.waiting[s.next])
	}
	return true
}
