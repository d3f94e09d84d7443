package service

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// Inaccessible returns the first role that has a state folder which this account may not enter, and that folder. The
// folder is empty if there is none.
func Inaccessible(roles ...Role) (Role, string) {
	for _, role := range roles {
		dir := role.dir()
		if _, err := os.Lstat(dir); err != nil {
			continue
		}
		if _, err := os.Stat(dir + string(filepath.Separator) + "."); errors.Is(err, fs.ErrPermission) {
			return role, dir
		}
	}
	return "", ""
}
