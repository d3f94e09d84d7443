package dashboard

import (
	"embed"
	"net/http"
)

//go:embed assets openapi.yaml
var files embed.FS

// serveAsset sends a file from the folder assets. It lists no folder.
func serveAsset(w http.ResponseWriter, r *http.Request) error {
	name := "assets/" + r.PathValue("file")
	if _, err := files.ReadFile(name); err != nil {
		return errNoPage
	}
	http.ServeFileFS(w, r, files, name)
	return nil
}

func serveOpenAPI(w http.ResponseWriter, r *http.Request) error {
	w.Header().Set("Content-Type", "application/yaml")
	http.ServeFileFS(w, r, files, "openapi.yaml")
	return nil
}
