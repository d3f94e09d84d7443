//go:build !windows

// Package errno names the socket errors that Windows numbers differently.
package errno

import "syscall"

// Errors to compare with errors.Is.
const (
	AddressInUse      = syscall.EADDRINUSE
	ConnectionRefused = syscall.ECONNREFUSED
)
