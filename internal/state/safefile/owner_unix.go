//go:build unix

package safefile

import (
	"os"
	"path/filepath"
	"syscall"
)

// Adopt gives a file that root has made to whoever owns like, or failing that, the folder that like is in. A service
// that runs under its own account can then still read what sudo has written. For any other account it does nothing.
func Adopt(f *os.File, like string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	info, err := os.Stat(like)
	if own, _ := f.Stat(); err != nil || os.SameFile(info, own) {
		info, err = os.Stat(filepath.Dir(like))
	}
	if err != nil {
		return err
	}
	if owner := info.Sys().(*syscall.Stat_t); owner.Uid != 0 {
		return f.Chown(int(owner.Uid), int(owner.Gid))
	}
	return nil
}
