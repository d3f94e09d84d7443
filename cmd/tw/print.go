package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// printsForPerson reports whether a person reads stdout as it is written.
func (a *app) printsForPerson() bool { return isTerminal(os.Stdout) && !a.json }

// show writes a command's result to stdout: as one line of JSON if that was asked for, and otherwise by writeText.
// Either way, no control character in it reaches the terminal.
func show[T any](a *app, result T, writeText func(w io.Writer)) error {
	if a.json {
		return a.printJSON(result)
	}
	var text strings.Builder
	writeText(&text)
	return a.printText(display.Lines(text.String()))
}

// printJSON also escapes the control characters that JSON allows in a string.
func (a *app) printJSON(result any) error {
	encoded, err := json.Marshal(result)
	if err != nil {
		return err
	}
	var text strings.Builder
	for _, r := range string(encoded) {
		if display.IsControl(r) {
			fmt.Fprintf(&text, `\u%04x`, r)
		} else {
			text.WriteRune(r)
		}
	}
	return a.printText(text.String() + "\n")
}

// showLines is like show, for a result whose text is ready.
func showLines[T any](a *app, result T, lines ...string) error {
	return show(a, result, func(w io.Writer) { writeLines(w, lines...) })
}

// showRevoked prints the result of revoking something that has only a name.
func (a *app) showRevoked(name, sentence string) error {
	return showLines(a, map[string]string{"name": name, "state": "revoked"}, sentence)
}

// A listing says how to print a list for people.
type listing[T any] struct {
	head  []string
	row   func(T) []string
	empty string // empty is printed on stderr in place of a table with no rows.
}

// show writes items as a JSON array or as a table.
func (l listing[T]) show(a *app, items []T) error {
	return show(a, items, func(w io.Writer) {
		if len(items) == 0 {
			writeLines(os.Stderr, l.empty)
			return
		}
		rows := [][]string{l.head}
		for _, item := range items {
			rows = append(rows, l.row(item))
		}
		writeTable(w, rows)
	})
}

func (a *app) printText(text string) error {
	_, err := io.WriteString(a.stdout, text)
	return err
}

// printProblem writes err and its hint to stderr, with no secret in them. The severity is "error" or "warning".
func (a *app) printProblem(severity string, err error) {
	for line := range strings.Lines(cred.Redact(err.Error())) {
		fmt.Fprintf(a.stderr, "tw: %s: %s\n", severity, display.Printable(strings.TrimSpace(line)))
	}
	if next := hint.Of(err); next != "" {
		fmt.Fprintln(a.stderr, "tw: hint:", display.Printable(cred.Redact(next)))
	}
}

func writeLines(w io.Writer, lines ...string) {
	for _, line := range lines {
		fmt.Fprintln(w, display.Lines(line))
	}
}

// writeTable writes rows in columns. An empty cell becomes a dash.
func writeTable(w io.Writer, rows [][]string) {
	const gap = 2
	columns := tabwriter.NewWriter(w, 0, 0, gap, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = display.Printable(cmp.Or(cell, "-"))
		}
		fmt.Fprintln(columns, strings.Join(cells, "\t"))
	}
	columns.Flush()
}
