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

// inheritPermissions gives f the owner, group, mode and access control list of the file at path, if there is one.
func inheritPermissions(f *os.File, path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return InheritOwner(f, path)
	}
	owner := info.Sys().(*syscall.Stat_t)
	mode := info.Mode().Perm()
	// Only root can give a file away, and others can keep only a group that they are in.
	if f.Chown(int(owner.Uid), int(owner.Gid)) != nil && f.Chown(-1, int(owner.Gid)) != nil {
		mode &^= 0o020 // Another group must not gain the right to write.
	}
	if err := f.Chmod(mode); err != nil {
		return err
	}
	return inheritACL(f, path)
}

func isSameFile(f *os.File, other os.FileInfo) bool {
	info, err := f.Stat()
	return err == nil && os.SameFile(info, other)
}
