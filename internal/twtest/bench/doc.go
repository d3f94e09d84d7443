// Package bench has the benchmarks that make bench runs: tw as real processes, beside other tunnels, and at scale.
// They need Linux, and send traffic only to loopback. docs/performance.md has the method and the figures.
package bench
