//go:build !unix

package safefile

import "os"

// Adopt does nothing on this system, where a new file inherits its folder's permissions.
func Adopt(*os.File, string) error { return nil }
