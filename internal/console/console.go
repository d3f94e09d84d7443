// Package console serves a page that is one more tw client: a terminal and files, over SSH that runs in the browser.
package console

//go:generate sh build-engine.sh

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"sync"
	"time"
)

// Path is where the page is served.
const Path = "/console/"

//go:embed page
var embedded embed.FS

// An asset is one file as it is served.
type asset struct {
	content   []byte
	integrity string
	policy    string // for a document
}

func hash(content []byte) string {
	sum := sha256.Sum256(content)
	return "sha256-" + base64.StdEncoding.EncodeToString(sum[:])
}

// connectsTo is what each document may connect to. Only the one that signs on needs another host: the provider.
var connectsTo = map[string]string{"index.html": "'self'", "signon.html": "https: http://127.0.0.1:* http://localhost:*"}

var assets = sync.OnceValue(func() map[string]asset {
	all, integrity := make(map[string]asset), make(map[string]string)
	_ = fs.WalkDir(embedded, "page", func(name string, _ fs.DirEntry, _ error) error { // reading what is embedded cannot fail
		if content, err := embedded.ReadFile(name); err == nil {
			name = strings.TrimPrefix(name, "page/")
			all[name], integrity["./"+name] = asset{content: content, integrity: hash(content)}, hash(content)
		}
		return nil
	})
	imports, _ := json.Marshal(map[string]map[string]string{
		"imports":   {"@xterm/xterm": "./vendor/xterm.js", "@xterm/addon-fit": "./vendor/addon-fit.js"},
		"integrity": integrity,
	})
	blanks := []string{"{{imports}}", string(imports)}
	for name, a := range all {
		blanks = append(blanks, "{{"+name+"}}", a.integrity)
	}
	for name, hosts := range connectsTo {
		content := []byte(strings.NewReplacer(blanks...).Replace(string(all[name].content)))
		// xterm.js writes style elements and attributes. With nowhere to fetch from, a style can leak nothing.
		all[name] = asset{content, hash(content), fmt.Sprintf("default-src 'none'; script-src 'self' 'wasm-unsafe-eval' '%s'; "+
			"style-src 'self' 'unsafe-inline'; img-src data:; connect-src %s; form-action 'none'; base-uri 'none'; frame-ancestors 'none'", hash(imports), hosts)}
	}
	return all
})

var contentTypes = map[string]string{".html": "text/html; charset=utf-8", ".js": "text/javascript", ".css": "text/css", ".gz": "application/gzip"}

// Serve answers a request for a part of the page, and reports false for any other.
func Serve(w http.ResponseWriter, r *http.Request) bool {
	name, below := strings.CutPrefix(r.URL.Path+"/", Path)
	if !below || r.Method != http.MethodGet && r.Method != http.MethodHead {
		return false
	}
	if name == "" {
		http.Redirect(w, r, Path, http.StatusFound)
		return true
	}
	if name = strings.TrimSuffix(name, "/"); name == "" {
		name = "index.html"
	}
	a, ok := assets()[name]
	if !ok {
		return false
	}
	h := w.Header()
	if a.policy != "" {
		h.Set("Content-Security-Policy", a.policy)
	}
	if kind, known := contentTypes[path.Ext(name)]; known {
		h.Set("Content-Type", kind)
	}
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("Cross-Origin-Opener-Policy", "same-origin")
	h.Set("Cache-Control", "no-cache")
	h.Set("ETag", `"`+a.integrity+`"`)
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(5 * time.Minute)) // the engine, on a slow line
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(a.content))
	return true
}
