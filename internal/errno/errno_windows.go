package errno

import "golang.org/x/sys/windows"

// Errors to compare with errors.Is.
const (
	AddressInUse      = windows.WSAEADDRINUSE
	ConnectionRefused = windows.WSAECONNREFUSED
)
