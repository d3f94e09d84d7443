package main

import (
	"errors"
	"os/exec"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// TestScripts runs testdata/*.txtar. Beside testscript's own commands, they have
//
//	ready DIR          wait until tw status succeeds there
//	exits N ARGS...    run tw, which must exit with N
//
// and $ADDR and $PORT, a free loopback address and another free port.
func TestScripts(t *testing.T) {
	t.Parallel()
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			env.Setenv("TZ", "UTC")
			env.Setenv("ADDR", twtest.Local(twtest.FreePort()))
			env.Setenv("PORT", itoa(twtest.FreePort()))
			env.Setenv("TW_DASHBOARD", "127.0.0.1:0")
			env.Setenv("TW_DIR", "state")
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"ready": scriptReady,
			"exits": scriptExits,
		},
	})
}

func scriptReady(ts *testscript.TestScript, _ bool, args []string) {
	dir := args[0]
	deadline := time.Now().Add(twtest.Timeout)
	for ts.Exec("tw", "status", "--dir", dir) != nil {
		if time.Now().After(deadline) {
			ts.Fatalf("%s never became ready", dir)
		}
		time.Sleep(100 * time.Millisecond)
	}
}

func scriptExits(ts *testscript.TestScript, _ bool, args []string) {
	want := args[0]
	err := ts.Exec("tw", args[1:]...)
	exit, ok := errors.AsType[*exec.ExitError](err)
	if !ok || itoa(exit.ExitCode()) != want {
		ts.Fatalf("got %v, not exit status %s", err, want)
	}
}
