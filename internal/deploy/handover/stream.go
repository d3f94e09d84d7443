package handover

import (
	"os"

	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/deploy/service"
)

// A write to a pipe or a terminal may wait for ever, and cannot be taken back. So a bundle goes to a stream only after
// the change, when no lock is held.

// IsStream reports whether path stands for stdout, or for anything else that is neither a file nor a folder.
func IsStream(path string) bool {
	if IsStdout(path) {
		return true
	}
	defer service.AsOperator()()
	info, err := os.Stat(path)
	return err == nil && !info.Mode().IsRegular() && !info.IsDir()
}

// IsStdout reports whether path is "-", or leads to where stdout does.
func IsStdout(path string) bool {
	if path == "-" {
		return true
	}
	defer service.AsOperator()()
	// SameFile is false for a file that cannot be looked at.
	named, _ := os.Stat(path)
	stdout, _ := os.Stdout.Stat()
	return os.SameFile(named, stdout)
}

// WriteStream writes b to a path for which [IsStream] holds.
func WriteStream(b *bundle.Bundle, path string) error {
	text, err := b.Marshal()
	if err != nil {
		return err
	}
	if IsStdout(path) {
		_, err := os.Stdout.Write(text)
		return err
	}
	defer service.AsOperator()()
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	if _, err := f.Write(text); err != nil {
		return err
	}
	return f.Close()
}
