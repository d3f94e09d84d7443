//go:build !unix

package safefile

import "os"

// Adopt does nothing: a new file takes its folder's permissions by itself.
func Adopt(*os.File, string) error { return nil }
