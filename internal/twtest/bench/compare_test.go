package bench

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

const rounds = 3

// A workload notes one or more figures by name.
type workload func(t tunnel, note func(figure string, value float64))

func single(figure string, measure func(tunnel) float64) workload {
	return func(t tunnel, note func(string, float64)) { note(figure, measure(t)) }
}

func moving(direction string, mode byte) workload {
	return func(t tunnel, note func(string, float64)) {
		rate, cost := t.bulk(mode, nil)
		note(direction+", MB/s", rate)
		note(direction+", CPU s/GB", cost)
	}
}

func echoBesideDownload(t tunnel) (millis float64) {
	t.bulk(source, func() { millis = t.oneEcho() })
	return millis
}

var (
	download, upload = moving("download", source), moving("upload", sink)
	connecting       = single("connect and first reply, ms", tunnel.connectAndReply)
	beside           = single("an echo beside a download, ms", echoBesideDownload)
)

// compare runs each workload on each contender in turn, for several rounds, and prints the medians as rows of a
// table. The last cell is the first contender's figure over the second's.
func compare(b *testing.B, p path, who []contender, target int, workloads ...workload) {
	tunnels := make([]tunnel, len(who))
	for i, c := range who {
		tunnels[i] = c.start(b, p, target)
	}
	var figures []string
	values := make(map[string][][]float64)
	for range rounds {
		for _, w := range workloads {
			for i, t := range tunnels {
				w(t, func(figure string, value float64) {
					if !slices.Contains(figures, figure) {
						figures, values[figure] = append(figures, figure), make([][]float64, len(who))
					}
					values[figure][i] = append(values[figure][i], value)
				})
				time.Sleep(span / 10) // for what is still on its way
			}
		}
	}
	fmt.Print("\n| path | figure |")
	for _, c := range who {
		fmt.Printf(" %s |", c.name)
	}
	fmt.Printf(" %s / %s |\n", who[0].name, who[1].name)
	for _, figure := range figures {
		fmt.Printf("| %s | %s |", p.name, figure)
		for _, measured := range values[figure] {
			fmt.Printf(" %s |", digits(median(measured)))
		}
		fmt.Printf(" %.2f |\n", median(values[figure][0])/median(values[figure][1]))
	}
}

// digits keeps three significant ones.
func digits(value float64) string {
	return strconv.FormatFloat(twtest.Must(strconv.ParseFloat(fmt.Sprintf("%.3g", value), 64)), 'f', -1, 64)
}

func BenchmarkCompare(b *testing.B) {
	target := helper(b, "target")
	b.Run("loopback", func(b *testing.B) {
		compare(b, loopback, contenders(), target, download, upload,
			single("50 clients, echoes a second", tunnel.fiftyClients), single("one echo, ms", tunnel.oneEcho))
	})
	b.Run("far", func(b *testing.B) { compare(b, far, contenders(), target, download, upload, connecting) })
	b.Run("narrow", func(b *testing.B) { compare(b, narrow, contenders(), target, download, beside) })
}

func BenchmarkCarriers(b *testing.B) {
	target, who := helper(b, "target"), []contender{{"upgrade", twBy("upgrade")}, {"websocket", twBy("websocket")}, {"xhttp", twBy("xhttp")}}
	for _, p := range []path{loopback, far} {
		b.Run(p.name, func(b *testing.B) { compare(b, p, who, target, download, upload) })
	}
}

func BenchmarkPostgres(b *testing.B) {
	port := twtest.Postgres(b)
	twtest.Run(b, "pgbench", twtest.PostgresArgs(port, "-i")...)
	selects := single("pgbench -S, 50 clients, transactions a second", func(t tunnel) float64 {
		report := twtest.Run(b, "pgbench", twtest.PostgresArgs(t.port, "-n", "-S", "-c", "50", "-j", "50", "-T", "4")...)
		return twtest.Must(strconv.ParseFloat(regexp.MustCompile(`tps = ([\d.]+)`).FindStringSubmatch(report)[1], 64))
	})
	for _, p := range []path{loopback, far} {
		b.Run(p.name, func(b *testing.B) { compare(b, p, contenders(), port, selects) })
	}
}
