package access

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

const maxKeyFile = 64 << 20

// A freshFile is read each time that it is needed, and parsed when its bytes have changed.
type freshFile[T any] struct {
	Path string

	mu          sync.Mutex
	last, fresh bytes.Buffer
	parsed      *T // of last
}

// read takes a missing file for an empty one. parse is given the last result too, or the zero value.
func (f *freshFile[T]) read(parse func(last T, raw []byte) T) (last T, _ error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.fresh.Reset()
	if err := safefile.ReadRaw(&f.fresh, f.Path, maxKeyFile); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return last, err
	}
	if f.parsed != nil {
		last = *f.parsed
	}
	if f.parsed == nil || !bytes.Equal(f.fresh.Bytes(), f.last.Bytes()) {
		f.parsed = new(parse(last, f.fresh.Bytes()))
		f.last, f.fresh = f.fresh, f.last
	}
	return *f.parsed, nil
}

// A KeyFile is an authorized_keys file on disk.
type KeyFile struct{ freshFile[*authkeys.File] }

// Read reads the file afresh. If its bytes are those of the last time, it returns the same File.
func (k *KeyFile) Read() (*authkeys.File, error) {
	return k.read(func(last *authkeys.File, raw []byte) *authkeys.File {
		return cmp.Or(last, new(authkeys.File)).Reparse(raw)
	})
}

// checkAddable refuses a file that sshd may read too: a line that opens one port here would open a shell there.
func (k *KeyFile) checkAddable() error {
	file, _ := filepath.EvalSymlinks(k.Path)
	dir, _ := filepath.EvalSymlinks(filepath.Dir(k.Path))
	for _, path := range []string{k.Path, file, dir} {
		if path, _ = filepath.Abs(cmp.Or(path, k.Path)); strings.Contains(strings.ToLower(filepath.ToSlash(path))+"/", "/.ssh/") {
			return hint.New("tw adds no key to "+k.Path+": it is under .ssh, where sshd would give that key a shell",
				"start the server with an --authorized-keys file of its own")
		}
	}
	return nil
}

const ownerSuffix = "@tw"

// Owner returns X for a line whose comment starts with X@tw, and otherwise "".
func Owner(e *authkeys.Entry) string {
	for word := range strings.FieldsSeq(e.Comment) {
		if name, ok := strings.CutSuffix(word, ownerSuffix); ok {
			return name
		}
		break
	}
	return ""
}

const (
	keyLabel  = "key-"
	uuidLabel = "uuid-"
)

// label names what was added by hand without a name. It is a hash, because a UUID is a secret.
func label(kind string, id []byte) string {
	sum := sha256.Sum256(id)
	return kind + hex.EncodeToString(sum[:4])
}

// NameOf returns the name under which a line that has a key is listed, unless the key is a known user's.
func NameOf(e *authkeys.Entry) string {
	if owner := Owner(e); owner != "" {
		return owner
	}
	return label(keyLabel, e.Key.Marshal())
}

// linesOf returns a user's entries: those under the name, and any other with one of their keys or with key.
func linesOf(file *authkeys.File, name, key string) []*authkeys.Entry {
	var found []*authkeys.Entry
	if public, err := sshkey.ParsePublic(key); err == nil {
		found = append(found, file.Lookup(public)...)
	}
	nameless := strings.HasPrefix(name, keyLabel)
	for _, e := range file.Entries() {
		if e.Key != nil && !e.Authority && (strings.EqualFold(Owner(e), name) || nameless && NameOf(e) == name) {
			found = append(found, file.Lookup(e.Key)...)
		}
	}
	slices.SortFunc(found, func(a, b *authkeys.Entry) int { return a.Line - b.Line })
	return slices.Compact(found)
}

func texts(entries []*authkeys.Entry) []string {
	lines := make([]string, len(entries))
	for i, e := range entries {
		lines[i] = e.Text
	}
	return lines
}
