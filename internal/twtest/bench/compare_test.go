package bench

import (
	"fmt"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

const (
	rounds = 3

	// drainTime is the pause after a workload, in which the bytes that are still on their way arrive.
	drainTime = measureTime / 10
)

// A figure is one measured value. Its name, which includes the unit, labels a row of the table.
type figure struct {
	name  string
	value float64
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
		rate, cpu := t.transfer(mode, nil)
		return []figure{
			{name: name + ", MB/s", value: rate},
			{name: name + ", CPU s/GB", value: cpu},
		}
	}
}

func BenchmarkCompare(b *testing.B) {
	target := startHelper(b, targetRole)
	b.Run("loopback", func(b *testing.B) {
		compare(b, loopback, contenders(), target, download, upload, manyEchoes, oneEcho)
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
		carriers = append(carriers, contender{name: name, start: twWithCarrier(name)})
	}
	for _, p := range []path{loopback, far} {
		b.Run(p.name, func(b *testing.B) { compare(b, p, carriers, target, download, upload) })
	}
}

var pgbenchRatePattern = regexp.MustCompile(`tps = ([\d.]+)`)

func BenchmarkPostgres(b *testing.B) {
	port := twtest.Postgres(b)
	twtest.Run(b, "pgbench", twtest.PostgresArgs(port, "-i")...)
	selects := singleFigure("pgbench -S, 50 clients, transactions a second", func(t tunnel) float64 {
		args := twtest.PostgresArgs(t.port, "-n", "-S", "-c", "50", "-j", "50", "-T", "4")
		report := twtest.Run(b, "pgbench", args...)
		match := pgbenchRatePattern.FindStringSubmatch(report)
		return twtest.Must(strconv.ParseFloat(match[1], 64))
	})
	for _, p := range []path{loopback, far} {
		b.Run(p.name, func(b *testing.B) { compare(b, p, contenders(), port, selects) })
	}
}

// compare runs each workload on each contender in turn, for several rounds, and prints a table of the medians.
func compare(b *testing.B, p path, contenders []contender, target int, workloads ...workload) {
	tunnels := make([]tunnel, len(contenders))
	for i, c := range contenders {
		tunnels[i] = c.start(b, p, target)
	}
	results := &table{contenders: contenders, samples: make(map[string][][]float64)}
	for range rounds {
		for _, measure := range workloads {
			for column, t := range tunnels {
				results.add(column, measure(t))
				time.Sleep(drainTime)
			}
		}
	}
	results.print(p)
}

// A table has a column for each contender, and a row for each figure.
type table struct {
	contenders []contender

	// rows has the names of the figures, in the order in which they were first measured.
	rows []string

	// samples holds the values of all rounds, by row and then by column.
	samples map[string][][]float64
}

func (t *table) add(column int, figures []figure) {
	for _, f := range figures {
		row, ok := t.samples[f.name]
		if !ok {
			row = make([][]float64, len(t.contenders))
			t.samples[f.name] = row
			t.rows = append(t.rows, f.name)
		}
		row[column] = append(row[column], f.value)
	}
}

// print writes the medians as Markdown. The last column is the first contender's figure divided by the second's.
func (t *table) print(p path) {
	fmt.Print("\n| path | figure |")
	for _, c := range t.contenders {
		fmt.Printf(" %s |", c.name)
	}
	fmt.Printf(" %s / %s |\n", t.contenders[0].name, t.contenders[1].name)

	for _, name := range t.rows {
		row := t.samples[name]
		fmt.Printf("| %s | %s |", p.name, name)
		for _, samples := range row {
			fmt.Printf(" %s |", threeDigits(median(samples)))
		}
		fmt.Printf(" %.2f |\n", median(row[0])/median(row[1]))
	}
}

// threeDigits formats value with three significant digits and no exponent.
func threeDigits(value float64) string {
	rounded := twtest.Must(strconv.ParseFloat(fmt.Sprintf("%.3g", value), 64))
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}
