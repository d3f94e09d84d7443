package relay

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path"
	"strconv"
	"strings"
)

const notFoundPage = "<html>\r\n" +
	"<head><title>404 Not Found</title></head>\r\n" +
	"<body>\r\n" +
	"<center><h1>404 Not Found</h1></center>\r\n" +
	"<hr><center>nginx</center>\r\n" +
	"</body>\r\n" +
	"</html>\r\n"

// A site is the folder whose files strangers see. Without one, or without the file, they get nginx's 404.
type site string

// openSite checks that dir, unless it is empty, is a folder that can be opened.
func openSite(dir string) (site, error) {
	if dir == "" {
		return "", nil
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return "", fmt.Errorf("open the site: %w", err)
	}
	root.Close()
	return site(dir), nil
}

func (s site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if s.servePage(w, r) {
		return
	}
	w.Header().Del("Cache-Control")
	w.Header().Set("Content-Type", "text/html")
	w.Header().Set("Content-Length", strconv.Itoa(len(notFoundPage)))
	w.WriteHeader(http.StatusNotFound)
	_, _ = io.WriteString(w, notFoundPage) // It fails only if the stranger has gone.
}

// sitePolicy leaves a page all that a plain site needs, but gives it an origin of its own.
const sitePolicy = "sandbox allow-scripts allow-forms allow-modals allow-downloads allow-popups allow-popups-to-escape-sandbox"

// isolateSite keeps the site's pages out of the console's origin, where they could sign with the browser's key.
// It reports true if it has answered the request itself.
func isolateSite(w http.ResponseWriter, r *http.Request) bool {
	if r.Header.Get("Service-Worker") == "script" {
		// The site may have installed a worker while there was no console. This update removes it.
		w.Header().Set("Content-Type", "text/javascript")
		_, _ = io.WriteString(w, "skipWaiting(); registration.unregister();\n") // It fails only if the browser has gone.
		return true
	}
	w.Header().Set("Content-Security-Policy", sitePolicy)
	w.Header().Set("Access-Control-Allow-Origin", "*") // To such a page, its own modules and fonts are foreign.
	return false
}

// servePage serves the file that r names, or that folder's index.html. It reports false if there is neither.
func (s site) servePage(w http.ResponseWriter, r *http.Request) bool {
	name := path.Clean("/" + r.URL.Path)
	isRead := r.Method == http.MethodGet || r.Method == http.MethodHead
	isHidden := strings.Contains(name, "/.")
	if s == "" || !isRead || isHidden {
		return false
	}
	if s.serveFile(w, r, name) {
		return true
	}
	return s.serveFile(w, r, path.Join(name, "index.html"))
}

// serveFile reports false unless name is a regular file. It follows no link out of the folder, and lists no folder.
func (s site) serveFile(w http.ResponseWriter, r *http.Request, name string) bool {
	f, err := os.OpenInRoot(string(s), "."+name)
	if err != nil {
		return false
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return false
	}
	http.ServeContent(w, r, name, info.ModTime(), f)
	return true
}
