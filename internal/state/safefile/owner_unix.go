//go:build unix

package safefile

import (
	"os"
	"path/filepath"
	"syscall"
)

// InheritOwner gives a file that root has made to the owner of the file at like. If that file is missing, or is f itself,
// the owner of its folder is used. A service that runs under its own account can then still read what sudo has written.
// It does nothing unless the process runs as root.
func InheritOwner(f *os.File, like string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	info, err := os.Stat(like)
	if err != nil || isSameFile(f, info) {
		info, err = os.Stat(filepath.Dir(like))
	}
	if err != nil {
		return err
	}
	owner := info.Sys().(*syscall.Stat_t)
	if owner.Uid == 0 {
		return nil
	}
	return f.Chown(int(owner.Uid), int(owner.Gid))
}

func isSameFile(f *os.File, other os.FileInfo) bool {
	info, err := f.Stat()
	return err == nil && os.SameFile(info, other)
}
