package twtest

import (
	"context"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// Root returns the top of the repository.
func Root(t testing.TB) string { return filepath.Dir(strings.TrimSpace(Run(t, "go", "env", "GOMOD"))) }

// Tool builds a Go program that .ci/tools.mod pins, and returns its path.
func Tool(t testing.TB, name string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, "go", "tool", "-modfile=.ci/tools.mod", "-n", name)
	cmd.Dir = Root(t)
	path, err := cmd.Output()
	if err != nil {
		Missing(t, name+" cannot be built: "+err.Error())
	}
	return strings.TrimSpace(string(path))
}

// Block returns the first fenced block of a page under docs that has that language, so that tests run what the
// docs say.
func Block(t testing.TB, page, language string) string {
	t.Helper()
	_, rest, found := strings.Cut(Read(t, filepath.Join(Root(t), "docs", page)), "```"+language+"\n")
	if !found {
		t.Fatalf("%s has no block of %s", page, language)
	}
	block, _, _ := strings.Cut(rest, "```")
	return block
}
