// Package bench has the benchmarks that make bench runs. They need Linux, and send traffic only to loopback, or within a
// network namespace of their own. docs/performance.md has the method and the figures.
//
// compare_test.go and links_linux_test.go measure tw beside other tunnels, and scale_test.go measures it with many
// sessions and users. p2p_linux_test.go measures the direct path beside the relay. All run tw as real processes, and read these
// environment variables:
//
//	TW            the binary to measure
//	OLD_TW        an earlier release, which adds columns for it, and for each end of it with the new one
//	BENCH_ONLY    a regular expression for the columns to measure
//	BENCH_ROUNDS  how often each figure is measured
//	BENCH_TCP     the system's congestion control in BenchmarkP2P, if not reno
package bench
