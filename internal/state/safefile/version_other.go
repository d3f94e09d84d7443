//go:build !unix

package safefile

import "time"

// VersionOf returns an unknown version, since here a file can change and keep all of the times that are cheap to read.
func VersionOf(string, time.Time) Version { return Version{} }
