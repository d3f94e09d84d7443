// Package compat tests that today's tw keeps the promises of every release. It drives real binaries from outside, so
// it does not depend on how the source is arranged.
//
// The tests in versions_test.go build each release from git history, and run it together with today's code. They
// skip where there is no history. The test in surface_test.go checks that today's code still has each command, flag,
// setting, JSON key, route and metric that testdata lists for a release. Exported Go names are checked by
// .ci/check-api.sh.
//
// To add a release, append its commit to testdata/releases.txt, make sure that the scenario in scenario_test.go uses
// what is new in it, and record its list:
//
//	go test ./internal/twtest/compat -run TestReleasedSurfaceRemains -record
package compat
