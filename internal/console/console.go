// Package console serves a web page that is a tw client: a terminal and a file panel, over SSH that runs in the
// browser.
//
// A relay offers the page with [Serve], and tw console offers it on the user's own machine with [ServeLocal]. The
// page itself is in the folder page, and starts in main.js. Its SSH and SFTP are the Go program in the folder
// engine, which go generate builds into page/engine.wasm.gz.
package console

//go:generate sh build-engine.sh
//go:generate go run ./precompress page

import (
	"bytes"
	"net/http"
	"path"
	"strconv"
	"strings"
	"time"
)

// Path is where the page is served.
const Path = "/console/"

// writeTimeout is long enough to send the engine, which has some megabytes, over a slow line.
const writeTimeout = 5 * time.Minute

var contentTypes = map[string]string{
	".css":  "text/css",
	".gz":   "application/gzip",
	".html": "text/html; charset=utf-8",
	".js":   "text/javascript",
	".wasm": "application/wasm",
}

// Serve answers a request for a file of the page. For any other request, it writes nothing and reports false.
func Serve(w http.ResponseWriter, r *http.Request) bool {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		return false
	}
	if r.URL.Path == strings.TrimSuffix(Path, "/") {
		http.Redirect(w, r, Path, http.StatusFound)
		return true
	}
	name, ok := strings.CutPrefix(r.URL.Path, Path)
	if !ok {
		return false
	}
	if name == "" {
		name = "index.html"
	}
	file, ok := assets()[name]
	if !ok {
		return false
	}
	serveAsset(w, r, name, file)
	return true
}

func serveAsset(w http.ResponseWriter, r *http.Request, name string, file *asset) {
	header := w.Header()
	if file.policy != "" {
		header.Set("Content-Security-Policy", file.policy)
	}
	header.Set("Content-Type", "text/plain; charset=utf-8")
	if contentType, ok := contentTypes[path.Ext(name)]; ok {
		header.Set("Content-Type", contentType)
	}
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("Cross-Origin-Opener-Policy", "same-origin")
	header.Set("Cache-Control", "no-cache")
	if name == file.versionedName {
		header.Set("Cache-Control", "public, max-age=31536000, immutable")
	}

	coding := chooseCoding(r, file)
	body := file.bodies[coding]()
	header.Set("Vary", "Accept-Encoding")
	header.Set("ETag", `"`+file.integrity+"-"+coding+`"`)
	if coding != identity {
		header.Set("Content-Encoding", coding)
	}

	// A writer that has no deadlines has none to extend.
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(body))
}

// chooseCoding returns the coding that makes file the smallest, of those that the request accepts.
func chooseCoding(r *http.Request, file *asset) string {
	for _, coding := range []string{brotliCoding, gzipCoding} {
		if file.bodies[coding] != nil && accepts(r, coding) {
			return coding
		}
	}
	return identity
}

func accepts(r *http.Request, coding string) bool {
	for item := range strings.SplitSeq(strings.ToLower(r.Header.Get("Accept-Encoding")), ",") {
		name, parameter, hasWeight := strings.Cut(item, ";")
		if strings.TrimSpace(name) == coding {
			weight, _ := strconv.ParseFloat(strings.TrimPrefix(strings.TrimSpace(parameter), "q="), 64)
			return !hasWeight || weight > 0
		}
	}
	return false
}
