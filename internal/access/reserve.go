package access

import (
	"crypto/rand"
	"io"
	"os"
	"path/filepath"
)

// A revocation must get through on a full disk, and may need room: for SQLite's shared memory, or for the file of
// bars. So a server's folder keeps some in reserve.
const (
	reserveFile = ".reserve"
	reserveSize = 256 << 10
)

// KeepReserve makes the reserve if it is missing and there is room for it.
func (a *Access) KeepReserve() {
	f, err := os.OpenFile(filepath.Join(a.dir, reserveFile), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return
	}
	defer f.Close()
	if _, err := io.CopyN(f, rand.Reader, reserveSize); err != nil { // zeros might take no room
		os.Remove(f.Name())
	}
}

// withReserve gives the reserve up if do fails, and tries once more.
func withReserve(dir string, do func() error) error {
	err := do()
	if err != nil && os.Remove(filepath.Join(dir, reserveFile)) == nil {
		err = do()
	}
	return err
}
