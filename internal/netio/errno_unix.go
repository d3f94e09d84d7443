//go:build !windows

package netio

import "syscall"

// These socket errors have other numbers on Windows than elsewhere. Compare them with errors.Is.
const (
	ErrAddressInUse      = syscall.EADDRINUSE
	ErrConnectionRefused = syscall.ECONNREFUSED
)
