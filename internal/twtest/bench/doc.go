// Package bench has the benchmarks that make bench runs. They need Linux, and send traffic only to loopback.
// docs/performance.md has the method and the figures.
//
// compare_test.go measures tw beside other tunnels, and scale_test.go measures it with many sessions and users. Both
// run tw as real processes, from the binary that the environment variable TW names.
package bench
