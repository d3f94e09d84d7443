package safefile

// A Version tells one state of a file from the next, without reading it. The zero Version is unknown.
type Version struct {
	known   bool
	device  uint64
	inode   uint64
	changed int64 // changed is the inode's change time in nanoseconds, which unlike the modification time cannot be set.
}

// Same reports whether the file is known not to have changed between the two versions.
func (v Version) Same(other Version) bool { return v.known && v == other }
