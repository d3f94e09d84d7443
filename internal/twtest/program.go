package twtest

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// extraProgramDirs are patterns for the folders that hold servers, and are seldom on the PATH.
var extraProgramDirs = []string{"/usr/sbin", "/usr/lib/postgresql/*/bin"}

// Need returns the path of an installed program. Where it is missing, the test is skipped, or fails if CI=true.
func Need(t testing.TB, program string) string {
	t.Helper()
	if path, err := exec.LookPath(program); err == nil {
		return path
	}
	for _, dir := range extraProgramDirs {
		matches := Must(filepath.Glob(filepath.Join(dir, program)))
		if len(matches) > 0 {
			return matches[len(matches)-1]
		}
	}
	Missing(t, program+" is not installed")
	return ""
}

// Missing skips a test that cannot run on this machine, or fails it if CI=true.
func Missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// Run runs an installed program that must succeed, and returns its stdout.
func Run(t testing.TB, program string, args ...string) string {
	t.Helper()
	cmd := exec.Command(Need(t, program), args...)
	return Start(t, cmd).Expect(0)
}
