package console

import (
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"encoding/json"
	"io/fs"
	"strings"
	"sync"
)

//go:embed page
var embedded embed.FS

// An asset is one file of the page, as it is served.
type asset struct {
	content []byte

	// integrity is the hash of content, in the form of Subresource Integrity.
	integrity string

	// policy is the Content-Security-Policy of an HTML document. It is empty for other files.
	policy string
}

// connectSources lists the HTML documents, and what each may connect to. The console needs WebSockets to a server's other
// relays, and the sign-on document needs the identity provider.
var connectSources = map[string]string{
	"index.html":  "'self' wss:",
	"signon.html": "https: http://127.0.0.1:* http://localhost:*",
}

// assets returns the files of the page by their path below [Path]. Callers must not change the map.
var assets = sync.OnceValue(loadAssets)

// loadAssets reads the embedded files, and fills in the placeholders of the HTML documents: {{imports}} becomes the
// import map, and {{NAME}} becomes the hash of the file NAME.
func loadAssets() map[string]asset {
	files := readEmbedded()
	imports := importMap(files)

	placeholders := []string{"{{imports}}", string(imports)}
	for name, file := range files {
		placeholders = append(placeholders, "{{"+name+"}}", file.integrity)
	}
	replacer := strings.NewReplacer(placeholders...)

	for name, sources := range connectSources {
		template := string(files[name].content)
		document := newAsset([]byte(replacer.Replace(template)))
		document.policy = securityPolicy(integrityOf(imports), sources)
		files[name] = document
	}
	return files
}

func readEmbedded() map[string]asset {
	files := make(map[string]asset)
	// Reading embedded files cannot fail.
	_ = fs.WalkDir(embedded, "page", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := embedded.ReadFile(name)
		if err != nil {
			return err
		}
		files[strings.TrimPrefix(name, "page/")] = newAsset(content)
		return nil
	})
	return files
}

func newAsset(content []byte) asset {
	return asset{content: content, integrity: integrityOf(content)}
}

func integrityOf(content []byte) string {
	sum := sha256.Sum256(content)
	return "sha256-" + base64.StdEncoding.EncodeToString(sum[:])
}

// importMap returns the JSON that tells the browser where the libraries are, and which hash each module must have.
func importMap(files map[string]asset) []byte {
	libraries := map[string]string{
		"@xterm/xterm":     "./vendor/xterm.js",
		"@xterm/addon-fit": "./vendor/addon-fit.js",
	}
	hashes := make(map[string]string)
	for name, file := range files {
		hashes["./"+name] = file.integrity
	}
	// Encoding maps of strings cannot fail.
	text, _ := json.Marshal(map[string]map[string]string{"imports": libraries, "integrity": hashes})
	return text
}

// securityPolicy returns a Content-Security-Policy under which the import map is the only inline script.
func securityPolicy(importMapHash, connectTo string) string {
	directives := []string{
		"default-src 'none'",
		"script-src 'self' 'wasm-unsafe-eval' '" + importMapHash + "'",
		// xterm.js writes style elements and attributes. With nowhere to fetch from, a style can leak nothing.
		"style-src 'self' 'unsafe-inline'",
		"img-src data:",
		"connect-src " + connectTo,
		"form-action 'none'",
		"base-uri 'none'",
		"frame-ancestors 'none'",
	}
	return strings.Join(directives, "; ")
}
