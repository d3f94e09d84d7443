package console

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"path"
	"strings"
	"sync"
)

// These are the content codings of HTTP in which an asset can be sent.
const (
	identity     = "identity"
	gzipCoding   = "gzip"
	brotliCoding = "br"
)

// An asset is one file of the page, as it is served.
type asset struct {
	// bodies has the content in each coding. Each is made once, when it is first asked for, so that no stranger can
	// keep the relay compressing.
	bodies map[string]func() []byte

	// versionedName is the file's name with a part of its hash, as in main.0123456789abcdef.js. What is served under
	// that name never changes.
	versionedName string

	// integrity is the hash of the content, in the form of Subresource Integrity.
	integrity string

	// policy is the Content-Security-Policy of an HTML document. It is empty for other files.
	policy string
}

// newAsset returns the asset whose content is returned by read, which is called again for each coding.
func newAsset(name string, read func() []byte) *asset {
	return newAssetWithSum(name, read, sha256.Sum256(read()))
}

// newAssetWithSum is newAsset for content whose hash is known. It reads nothing yet.
func newAssetWithSum(name string, read func() []byte, sum [sha256.Size]byte) *asset {
	extension := path.Ext(name)
	return &asset{
		bodies: map[string]func() []byte{
			identity:   sync.OnceValue(read),
			gzipCoding: sync.OnceValue(func() []byte { return compress(read()) }),
		},
		versionedName: fmt.Sprintf("%s.%x%s", strings.TrimSuffix(name, extension), sum[:8], extension),
		integrity:     integrityOf(sum),
	}
}

func integrityOf(sum [sha256.Size]byte) string {
	return "sha256-" + base64.StdEncoding.EncodeToString(sum[:])
}

func compress(content []byte) []byte {
	var compressed bytes.Buffer
	w := gzip.NewWriter(&compressed)
	// Writing to memory cannot fail.
	_, _ = w.Write(content)
	_ = w.Close()
	return compressed.Bytes()
}

// gunzip returns the content of an embedded file. If that is damaged, the result is short, and fails the package's tests.
func gunzip(compressed []byte) []byte {
	r, err := gzip.NewReader(bytes.NewReader(compressed))
	if err != nil {
		return nil
	}
	content, _ := io.ReadAll(r)
	return content
}
