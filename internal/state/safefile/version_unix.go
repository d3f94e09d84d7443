//go:build unix

package safefile

import (
	"errors"
	"io/fs"
	"time"

	"golang.org/x/sys/unix"
)

// timestampStep is the coarsest step in which a file system records times.
const timestampStep = 2 * time.Second

// VersionOf returns the version of the file at path, which need not exist. That of a file that has changed just before
// now is unknown, because a further change might get the same timestamp.
func VersionOf(path string, now time.Time) Version {
	var stat unix.Stat_t
	if err := unix.Stat(path, &stat); err != nil {
		return Version{known: errors.Is(err, fs.ErrNotExist)}
	}
	changed := stat.Ctim.Nano()
	return Version{
		known:   now.Sub(time.Unix(0, changed)) > timestampStep,
		device:  uint64(stat.Dev), //nolint:unconvert // Its type differs between systems.
		inode:   stat.Ino,
		changed: changed,
	}
}
