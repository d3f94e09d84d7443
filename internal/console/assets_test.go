package console

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/andybalholm/brotli"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// get returns the answer to a request with these pairs of header names and values, and its decoded body.
func get(t *testing.T, name string, header ...string) (*httptest.ResponseRecorder, []byte) {
	t.Helper()
	request := httptest.NewRequestWithContext(t.Context(), http.MethodGet, Path+name, nil)
	for pair := range slices.Chunk(header, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	answer := httptest.NewRecorder()
	if !Serve(answer, request) {
		t.Fatalf("%s is not served", name)
	}
	var body io.Reader = bytes.NewReader(answer.Body.Bytes())
	switch answer.Header().Get("Content-Encoding") {
	case "br":
		body = brotli.NewReader(body)
	case "gzip":
		body = twtest.Must(gzip.NewReader(body))
	}
	return answer, twtest.Must(io.ReadAll(body))
}

func TestWhatADocumentNamesIsCompressedCachedAndHashed(t *testing.T) {
	references := regexp.MustCompile(`(?:href|src)="([^"]+)" integrity="([^"]+)"`)
	for name := range connectSources {
		answer, document := get(t, name, "Accept-Encoding", "gzip")
		twtest.Contains(t, answer.Header().Get("Cache-Control"), "no-cache")
		twtest.Contains(t, string(document), `rel="modulepreload" href="device.`)
		twtest.Lacks(t, string(document), "{{")
		for _, match := range references.FindAllStringSubmatch(string(document), -1) {
			answer, content := get(t, match[1], "Accept-Encoding", "gzip, br")
			twtest.Contains(t, answer.Header().Get("Cache-Control"), "immutable")
			if answer.Header().Get("Content-Encoding") == "" || integrityOf(sha256.Sum256(content)) != match[2] {
				t.Errorf("%s is not compressed, or has another hash than %s says", match[1], name)
			}
		}
	}
}

func TestTheCodingIsOneThatTheBrowserAccepts(t *testing.T) {
	codings := map[string]string{"": "", "zstd": "", "gzip;q=0": "", "GZIP": "gzip", "br; q=0, gzip;q=0.5": "gzip", "gzip, br": "gzip"}
	for accepted, want := range codings {
		answer, content := get(t, "main.js", "Accept-Encoding", accepted)
		if got := answer.Header().Get("Content-Encoding"); got != want || !bytes.Equal(content, readFile("main.js")) {
			t.Errorf("for %q the coding is %q, want %q and the same content", accepted, got, want)
		}
		twtest.Contains(t, answer.Header().Get("Vary"), "Accept-Encoding")
		twtest.Contains(t, answer.Header().Get("Cache-Control"), "no-cache")
	}
}

func TestALargeFileHasItsHashAndItsBrotliCopy(t *testing.T) {
	for _, name := range []string{"engine.wasm", "rdptls.wasm", "vendor/ironrdp.wasm"} {
		answer, content := get(t, name, "Accept-Encoding", "gzip, br")
		if answer.Header().Get("Content-Encoding") != "br" || integrityOf(sha256.Sum256(content)) != assets()[name].integrity {
			t.Errorf("%s has no Brotli copy, or another hash than is stored: run make generate", name)
		}
	}
}

func TestAnUnchangedDocumentIsNotSentAgain(t *testing.T) {
	first, _ := get(t, "", "Accept-Encoding", "br")
	second, _ := get(t, "", "Accept-Encoding", "br", "If-None-Match", first.Header().Get("ETag"))
	if second.Code != http.StatusNotModified {
		t.Errorf("the status is %d", second.Code)
	}
}

func TestAnotherVersionOfAFileIsNotServed(t *testing.T) {
	request := httptest.NewRequestWithContext(t.Context(), http.MethodGet, Path+"main.0123456789abcdef.js", nil)
	if Serve(httptest.NewRecorder(), request) {
		t.Error("a cache would keep this file for good under another's name")
	}
}

func TestOnlyStaticImportsArePreloaded(t *testing.T) {
	files := make(map[string]*asset)
	for name, text := range map[string]string{
		"main.js":         "import {\n\ta,\n} from \"./a.js\";\n/** @import {T} from \"./types.js\" */\nimport(\"./large.js\");\n",
		"a.js":            "import \"./main.js\";\nexport { Terminal } from \"@xterm/xterm\";\n",
		"vendor/xterm.js": "",
		"types.js":        "",
		"large.js":        "",
	} {
		files[name] = newAsset(name, func() []byte { return []byte(text) })
	}
	if got := strings.Join(modulesOf("main.js", files), " "); got != "main.js a.js vendor/xterm.js" {
		t.Errorf("the modules are %s", got)
	}
}
