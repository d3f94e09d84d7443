package safefile

import (
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"
)

// writeUnnamed fills a file that has no name, and then puts it at path. It returns [errors.ErrUnsupported] if it cannot
// make or name such a file, which leaves it to the usual way to find out why.
func writeUnnamed(path string, fill func(*os.File) error) error {
	dir := filepath.Dir(path)
	f, err := os.OpenFile(dir, os.O_WRONLY|unix.O_TMPFILE, 0o600)
	if err != nil {
		return errors.ErrUnsupported
	}
	defer f.Close()
	if err := fill(f); err != nil {
		return err
	}
	if link(f, path) == nil {
		return nil
	}

	// A link cannot replace a file, so there has to be another name for an instant.
	tmp := filepath.Join(dir, temporaryPrefix(path)+rand.Text()[:10])
	if link(f, tmp) != nil {
		return errors.ErrUnsupported
	}
	defer os.Remove(tmp)
	return os.Rename(tmp, path)
}

func link(f *os.File, path string) error {
	open := "/proc/self/fd/" + strconv.FormatUint(uint64(f.Fd()), 10)
	return unix.Linkat(unix.AT_FDCWD, open, unix.AT_FDCWD, path, unix.AT_SYMLINK_FOLLOW)
}

// inheritACL copies the access control list of the file at path, if it has one.
func inheritACL(f *os.File, path string) error {
	const attribute = "system.posix_acl_access"
	acl := make([]byte, 4096)
	size, err := unix.Getxattr(path, attribute, acl)
	if err != nil {
		return nil //nolint:nilerr // Most files have none, and many file systems cannot have one.
	}
	return unix.Fsetxattr(int(f.Fd()), attribute, acl[:size], 0)
}
