package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"text/tabwriter"

	"github.com/tw-tunnel/tw/internal/text/display"
)

// show writes a command's result to stdout: as one line of JSON if that was asked for, and otherwise by text.
func show[T any](a *app, result T, text func(w io.Writer)) error {
	if a.json {
		return json.NewEncoder(os.Stdout).Encode(result)
	}
	var b strings.Builder
	text(&b)
	_, err := io.WriteString(os.Stdout, b.String())
	return err
}

// table writes rows in columns. An empty cell becomes a dash.
func table(w io.Writer, rows [][]string) {
	columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i, cell := range row {
			row[i] = display.Printable(cmp.Or(cell, "-"))
		}
		fmt.Fprintln(columns, strings.Join(row, "\t"))
	}
	columns.Flush()
}

// showList writes items as a JSON array or as a table. With no items, the table gives way to a remark on stderr.
func showList[T any](a *app, items []T, whenEmpty string, head []string, row func(T) []string) error {
	return show(a, items, func(w io.Writer) {
		if len(items) == 0 {
			fmt.Fprintln(os.Stderr, whenEmpty)
			return
		}
		rows := [][]string{head}
		for _, item := range items {
			rows = append(rows, row(item))
		}
		table(w, rows)
	})
}

var plainWord = regexp.MustCompile(`^[\w./:@=+\\-]+$`)

func shellWord(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
