package access

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/keypair"
	"github.com/tw-tunnel/tw/internal/textfile"
)

const maxKeyFile = 64 << 20

// A KeyFile is an authorized_keys file on disk.
type KeyFile struct {
	Path string

	mu          sync.Mutex
	last, fresh bytes.Buffer
	parsed      *authkeys.File // of last
}

// Read reads the file afresh, and parses it unless its bytes are those of the last time, in which case it returns
// the same File. A missing file is an empty one.
func (k *KeyFile) Read() (*authkeys.File, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.fresh.Reset()
	if err := textfile.ReadRaw(&k.fresh, k.Path, maxKeyFile); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if k.parsed == nil || !bytes.Equal(k.fresh.Bytes(), k.last.Bytes()) {
		k.parsed = cmp.Or(k.parsed, new(authkeys.File)).Reparse(k.fresh.Bytes())
		k.last, k.fresh = k.fresh, k.last
	}
	return k.parsed, nil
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
	if public, err := keypair.ParsePublic(key); err == nil {
		found = append(found, file.Lookup(public)...)
	}
	nameless := strings.HasPrefix(name, keyLabel)
	for _, e := range file.Entries() {
		if e.Key != nil && (strings.EqualFold(Owner(e), name) || nameless && NameOf(e) == name) {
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
