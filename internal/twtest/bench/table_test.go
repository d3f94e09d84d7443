package bench

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// A table has a column for each contender, and a row for each figure.
type table struct {
	contenders []contender

	// rows has the names of the figures, in the order in which they were first measured.
	rows []string

	// samples holds the figures of all rounds, by row and then by column.
	samples map[string][][]figure
}

func newTable(contenders []contender) *table {
	return &table{contenders: contenders, samples: make(map[string][][]figure)}
}

func (t *table) add(column int, figures []figure) {
	for _, f := range figures {
		row, ok := t.samples[f.name]
		if !ok {
			row = make([][]figure, len(t.contenders))
			t.samples[f.name] = row
			t.rows = append(t.rows, f.name)
		}
		row[column] = append(row[column], f)
	}
}

// print writes Markdown: in each cell the median, and in parentheses the worst round.
func (t *table) print(p path) {
	fmt.Print("\n| path | figure |")
	for _, c := range t.contenders {
		fmt.Printf(" %s |", c.name)
	}
	fmt.Println()
	for _, name := range t.rows {
		fmt.Printf("| %s | %s |", p.name, name)
		for _, samples := range t.samples[name] {
			fmt.Printf(" %s |", cell(name, samples))
		}
		fmt.Println()
	}
}

// cell sums up the rounds of one figure. Words are listed in the order of their rounds.
func cell(name string, samples []figure) string {
	if samples[0].word == "" {
		return fmt.Sprintf("%s (%s)", threeDigits(median(values(samples))), threeDigits(worst(name, values(samples))))
	}
	var words []string
	for _, f := range samples {
		words = append(words, f.word)
	}
	return strings.Join(words, ", ")
}

func values(samples []figure) []float64 {
	var all []float64
	for _, f := range samples {
		all = append(all, f.value)
	}
	return all
}

// worst returns the lowest of rates, and the highest of any other figure. It goes by the unit in the figure's name.
func worst(name string, samples []float64) float64 {
	if strings.HasSuffix(name, "MB/s") || strings.HasSuffix(name, "a second") {
		return slices.Min(samples)
	}
	return slices.Max(samples)
}

// threeDigits formats value with three significant digits and no exponent.
func threeDigits(value float64) string {
	rounded := twtest.Must(strconv.ParseFloat(fmt.Sprintf("%.3g", value), 64))
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}
