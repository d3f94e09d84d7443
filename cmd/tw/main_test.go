package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// The tests of this package run tw as real processes. Start at the type world, in world_test.go.

// shortenVariable names the environment variable that holds a factor for keepalive.Shorten. Only the test binary
// reads it.
const shortenVariable = "TEST_SHORTEN_TIMEOUTS"

// TestMain puts this test binary on the PATH as tw, so that the processes under test have the race detector too.
func TestMain(m *testing.M) {
	os.Setenv("GORACE", "atexit_sleep_ms=0")
	testscript.Main(m, map[string]func(){"tw": runAsTW})
}

func runAsTW() {
	if factor := os.Getenv(shortenVariable); factor != "" {
		keepalive.Shorten(twtest.Must(strconv.Atoi(factor)))
	}
	main()
}

func decode[T any](t *testing.T, text string) T {
	t.Helper()
	var v T
	twtest.Check(t, json.Unmarshal([]byte(text), &v))
	return v
}

func itoa(n int) string { return strconv.Itoa(n) }

// portPair returns the value of a --port flag that leads from a local port to a target's.
func portPair(local, target int) string { return fmt.Sprintf("%d:%d", local, target) }

// noiseText returns size pseudo-random bytes.
func noiseText(size int) string { return string(twtest.Must(io.ReadAll(twtest.Noise(1, size)))) }

// keyBody returns a line from the middle of a private key's file, by which a copy of the key can be found.
func keyBody(text string) string { return strings.Split(text, "\n")[3] }

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
