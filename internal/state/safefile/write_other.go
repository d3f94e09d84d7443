//go:build !linux

package safefile

import (
	"errors"
	"os"
)

func writeUnnamed(string, func(*os.File) error) error { return errors.ErrUnsupported }

func inheritACL(*os.File, string) error { return nil }
