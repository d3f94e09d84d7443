// Package twtest holds what tests and benchmarks share. Nothing else may import it.
//
//   - [Check], [Must], [Await] and [Contains] assert and wait.
//   - [Serve] and [Echo] run TCP services on loopback, and a [Path] is a proxy that a test can break.
//   - [Start] and [Run] run programs; [StartSSHD] and [Postgres] run real servers.
//   - An [Authority] issues TLS certificates.
//
// Whatever a function starts for a test is stopped when that test ends.
package twtest

import (
	"os"
	"strings"
	"testing"
	"time"
)

// Timeout bounds each wait. It is long, because it only ends a test that has failed.
const Timeout = 30 * time.Second

// The pause between two tries of something that is being waited for lies within these bounds.
const (
	pollInterval    = 10 * time.Millisecond
	maxPollInterval = 250 * time.Millisecond
)

// Size returns full under make soak, and otherwise small.
func Size(small, full int) int {
	if os.Getenv("SOAK") != "" {
		return full
	}
	return small
}

// longTimeout bounds a wait for work that grows with [Size].
func longTimeout() time.Duration {
	return time.Duration(Size(2, 30)) * Timeout
}

// Must returns v, and panics on an error. It is for set-up that cannot fail.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Await polls condition until it is true. After [Timeout] it ends the test, with a message that names what.
func Await(t testing.TB, what string, condition func() bool) {
	t.Helper()
	start := time.Now()
	for !condition() {
		waited := time.Since(start)
		if waited > Timeout {
			t.Fatalf("gave up waiting for %s", what)
		}
		// A condition may start a process or ask a browser, so a long wait polls less often.
		time.Sleep(min(max(waited/10, pollInterval), maxPollInterval))
	}
}

// Contains ends the test unless text contains each of want.
func Contains(t testing.TB, text string, want ...string) {
	t.Helper()
	for _, part := range want {
		if !strings.Contains(text, part) {
			t.Fatalf("%q is missing from:\n%s", part, text)
		}
	}
}

// Lacks ends the test if text contains any of unwanted.
func Lacks(t testing.TB, text string, unwanted ...string) {
	t.Helper()
	for _, part := range unwanted {
		if strings.Contains(text, part) {
			t.Fatalf("%q must not be in:\n%.4000s", part, text)
		}
	}
}
