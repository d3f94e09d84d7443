package bench

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// pauseTime is the pause after a workload, in which its connections close.
const pauseTime = measureTime / 10

// rounds returns how often each figure is measured.
func rounds() int {
	return mustAtoi(cmp.Or(os.Getenv("BENCH_ROUNDS"), "3"))
}

// A figure is one measured value. Its name, which includes the unit, labels a row of the table.
type figure struct {
	name  string
	value float64
	word  string // A figure that is no number has this instead of a value.
}

// A workload measures one or more figures of a tunnel.
type workload func(tunnel) []figure

var (
	download           = transferWorkload("download", modeDownload)
	upload             = transferWorkload("upload", modeUpload)
	connect            = singleFigure("connect and first reply, ms", tunnel.connectMillis)
	oneEcho            = singleFigure("one echo, ms", tunnel.echoMillis)
	manyEchoes         = singleFigure("50 clients, echoes a second", tunnel.echoesPerSecond)
	echoDuringDownload = singleFigure("an echo beside a download, ms", tunnel.echoMillisDuringDownload)
)

func singleFigure(name string, measure func(tunnel) float64) workload {
	return func(t tunnel) []figure {
		return []figure{{name: name, value: measure(t)}}
	}
}

func transferWorkload(name string, mode byte) workload {
	return func(t tunnel) []figure {
		rate, cpu := t.transfer(mode, measureTime/2, measureTime, nil)
		return []figure{
			{name: name + ", MB/s", value: rate},
			{name: name + ", CPU s/GB", value: cpu},
		}
	}
}

func BenchmarkCompare(b *testing.B) {
	target := startHelper(b, targetRole)
	b.Run("loopback", func(b *testing.B) {
		compare(b, loopback, contenders(), target, download, upload, manyEchoes, oneEcho, echoDuringDownload)
	})
	b.Run("far", func(b *testing.B) {
		compare(b, far, contenders(), target, download, upload, connect)
	})
	b.Run("narrow", func(b *testing.B) {
		compare(b, narrow, contenders(), target, download, echoDuringDownload)
	})
}

func BenchmarkCarriers(b *testing.B) {
	target := startHelper(b, targetRole)
	var carriers []contender
	for _, name := range []string{"upgrade", "websocket", "xhttp"} {
		carriers = append(carriers, contender{name: name, start: twSetup{carrier: name}.start})
	}
	for _, p := range []path{loopback, far} {
		b.Run(p.name, func(b *testing.B) { compare(b, p, carriers, target, download, upload) })
	}
}

// BenchmarkUploadAfterTyping measures uploads that each follow light traffic in a new session, which must not mislead
// the window.
func BenchmarkUploadAfterTyping(b *testing.B) {
	const (
		uploads    = 20
		typingTime = 10 * time.Second
		turnTime   = 2 * measureTime // One session uploads at a time, while those after it type.
	)
	target := startHelper(b, targetRole)
	var tunnels []tunnel
	for range uploads {
		tunnels = append(tunnels, twSetup{}.start(b, narrow, target))
	}
	rates := make([]float64, uploads)
	var sessions sync.WaitGroup
	for i, t := range tunnels {
		sessions.Go(func() {
			time.Sleep(time.Duration(i) * turnTime)
			typist := t.dialEcho()
			defer typist.Close()
			typist.typeFor(typingTime)
			rates[i], _ = t.transfer(modeUpload, measureTime/2, measureTime, nil)
		})
	}
	sessions.Wait()
	fmt.Printf("\n| %s | upload after typing, MB/s | %s (%s) |\n",
		narrow.name, threeDigits(median(rates)), threeDigits(slices.Min(rates)))
}

var pgbenchRatePattern = regexp.MustCompile(`tps = ([\d.]+)`)

func BenchmarkPostgres(b *testing.B) {
	port := twtest.Postgres(b)
	twtest.Run(b, "pgbench", twtest.PostgresArgs(port, "-i")...)
	selects := singleFigure("pgbench -S, 50 clients, transactions a second", func(t tunnel) float64 {
		_, port, _ := net.SplitHostPort(t.address)
		args := twtest.PostgresArgs(mustAtoi(port), "-n", "-S", "-c", "50", "-j", "50", "-T", "4")
		report := twtest.Run(b, "pgbench", args...)
		match := pgbenchRatePattern.FindStringSubmatch(report)
		return twtest.Must(strconv.ParseFloat(match[1], 64))
	})
	for _, p := range []path{loopback, far} {
		b.Run(p.name, func(b *testing.B) { compare(b, p, contenders(), port, selects) })
	}
}

// compare runs each workload on each contender in turn, for several rounds, and prints a table. It returns that too.
func compare(b *testing.B, p path, contenders []contender, target int, workloads ...workload) *table {
	tunnels := make([]tunnel, len(contenders))
	for i, c := range contenders {
		tunnels[i] = c.start(b, p, target)
	}
	results := newTable(contenders)
	for range rounds() {
		for _, measure := range workloads {
			for column, t := range tunnels {
				results.add(column, measure(t))
				time.Sleep(pauseTime)
			}
		}
	}
	results.print(p)
	return results
}
