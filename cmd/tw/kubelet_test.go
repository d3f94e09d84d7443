package main

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"

	"github.com/moby/spdystream"
)

// standInKubelet speaks a kubelet's protocols for a pod that runs nothing. Its log has one line and no end, each exec is
// cat, and its ports are those of loopback. An API server turns a caller's WebSocket into SPDY, so that is all it needs.
func standInKubelet(w http.ResponseWriter, r *http.Request) {
	switch {
	case strings.HasPrefix(r.URL.Path, "/containerLogs/"):
		fmt.Fprintln(w, "a line of the log")
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	case strings.HasPrefix(r.URL.Path, "/exec/"):
		serveSPDY(w, "v4.channel.k8s.io", execCat)
	case strings.HasPrefix(r.URL.Path, "/portForward/"):
		serveSPDY(w, "portforward.k8s.io", forwardPorts)
	default:
		http.NotFound(w, r)
	}
}

// serveSPDY upgrades a request, and gives handle each stream that the caller opens, until the caller has gone.
func serveSPDY(w http.ResponseWriter, protocol string, handle func(<-chan *spdystream.Stream)) {
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	defer conn.Close()
	fmt.Fprintf(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: SPDY/3.1\r\n"+
		"X-Stream-Protocol-Version: %s\r\n\r\n", protocol)
	session, err := spdystream.NewConnection(conn, true)
	if err != nil {
		return
	}
	streams := make(chan *spdystream.Stream)
	defer close(streams)
	go handle(streams)
	session.Serve(func(stream *spdystream.Stream) {
		if stream.SendReply(http.Header{}, false) == nil {
			streams <- stream
		}
	})
}

// execCat serves kubectl exec -i, which opens four streams.
func execCat(streams <-chan *spdystream.Stream) {
	byType := make(map[string]*spdystream.Stream)
	for stream := range streams {
		byType[stream.Headers().Get("streamType")] = stream
		if len(byType) < 4 {
			continue
		}
		_, _ = io.Copy(byType["stdout"], byType["stdin"])
		byType["stdout"].Close()
		byType["stderr"].Close()
		fmt.Fprint(byType["error"], `{"status":"Success"}`)
		byType["error"].Close()
	}
}

// forwardPorts serves kubectl port-forward, which opens an error stream and a data stream for each connection.
func forwardPorts(streams <-chan *spdystream.Stream) {
	errorStreams := make(map[string]*spdystream.Stream)
	for stream := range streams {
		id := stream.Headers().Get("requestID")
		if stream.Headers().Get("streamType") == "error" {
			errorStreams[id] = stream
			continue
		}
		go forwardPort(stream, errorStreams[id])
	}
}

func forwardPort(data, problems *spdystream.Stream) {
	defer problems.Close()
	defer data.Close()
	conn, err := net.Dial("tcp", "127.0.0.1:"+data.Headers().Get("port"))
	if err != nil {
		fmt.Fprint(problems, err)
		return
	}
	defer conn.Close()
	go func() {
		_, _ = io.Copy(conn, data)
		_ = conn.(*net.TCPConn).CloseWrite()
	}()
	_, _ = io.Copy(data, conn)
}
