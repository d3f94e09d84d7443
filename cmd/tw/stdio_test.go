package main

import (
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestStdioEndsWithoutAWarning(t *testing.T) {
	w := builtInWorld(t)
	port := twtest.Echo(t).Port
	w.createUser("ann", port)
	cmd := w.command("ann", "stdio", "ann.tw", itoa(port))
	cmd.Stdin = strings.NewReader("hi")
	if output := string(twtest.Must(cmd.CombinedOutput())); output != "hi" {
		t.Errorf("it printed %q", output)
	}
}
