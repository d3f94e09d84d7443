//go:build !unix

package safefile

import "os"

// InheritOwner does nothing on this system, where a new file inherits its folder's permissions.
func InheritOwner(*os.File, string) error { return nil }

// inheritPermissions leaves f with what it has from its folder.
func inheritPermissions(f *os.File, path string) error { return inheritACL(f, path) }
