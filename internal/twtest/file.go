package twtest

import (
	"os"
	"testing"
)

// Read returns a file's text.
func Read(t testing.TB, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	Check(t, err)
	return string(text)
}

// Write saves a file as many editors do: it writes under another name, and then renames.
func Write(t testing.TB, path, text string) {
	t.Helper()
	temporary := path + "~"
	Check(t, os.WriteFile(temporary, []byte(text), 0o600))
	Check(t, os.Rename(temporary, path))
}
