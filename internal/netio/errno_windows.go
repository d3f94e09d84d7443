package netio

import "golang.org/x/sys/windows"

// These socket errors have other numbers on Windows than elsewhere. Compare them with errors.Is.
const (
	ErrAddressInUse      = windows.WSAEADDRINUSE
	ErrConnectionRefused = windows.WSAECONNREFUSED
)
