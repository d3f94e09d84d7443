// Package usertable reads a table of new users, as spreadsheets save it.
package usertable

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/text/names"
)

// MaxSize is the most bytes that a file may hold.
const MaxSize = 16 << 20

const (
	// separators are the characters that may separate cells, in the order in which they are tried.
	separators = ",;\t|"

	// maxTitleLines is how many lines may precede the heading row.
	maxTitleLines = 20

	// maxQuotedHeading is how many bytes of an unknown heading an error quotes.
	maxQuotedHeading = 40

	headingHint = "start the table with a row such as: name,ports,expires,note"
)

// A Row is one user, as it was typed.
type Row struct {
	Line    int // Line is where the row starts in the file, counted from 1.
	Name    string
	Ports   string
	Expires string
	Note    string
	Key     string
}

// A column identifies a field of a Row.
type column int

const (
	noColumn column = iota
	nameColumn
	portsColumn
	expiresColumn
	noteColumn
	keyColumn
)

// columnByHeading has every heading that is accepted, as normalizeHeading spells it.
var columnByHeading = map[string]column{
	"name":       nameColumn,
	"user":       nameColumn,
	"username":   nameColumn,
	"user name":  nameColumn,
	"ports":      portsColumn,
	"port":       portsColumn,
	"expires":    expiresColumn,
	"expiry":     expiresColumn,
	"note":       noteColumn,
	"notes":      noteColumn,
	"comment":    noteColumn,
	"key":        keyColumn,
	"public key": keyColumn,
}

func (r *Row) set(c column, value string) {
	switch c {
	case nameColumn:
		r.Name = value
	case portsColumn:
		r.Ports = value
	case expiresColumn:
		r.Expires = value
	case noteColumn:
		r.Note = value
	case keyColumn:
		r.Key = value
	}
}

// Parse reads a table in UTF-8. Cells may be separated by commas, semicolons, tabs or vertical bars, and titles may
// precede the heading row. An error names the line.
func Parse(text string) ([]Row, error) {
	titleLines := 0
	rest := text
	for line := range strings.Lines(text) {
		if separator, ok := headingSeparator(line); ok {
			return parseTable(newReader(rest, separator), titleLines)
		}
		rest = rest[len(line):]
		titleLines++
		if titleLines > maxTitleLines {
			break
		}
	}
	return nil, hint.New("no row has the headings name and ports", headingHint)
}

// headingSeparator returns the separator with which line is a heading row, if there is one.
func headingSeparator(line string) (rune, bool) {
	for _, separator := range separators {
		// If a quote is wrong, the cells before it still count, and parseTable goes on from there.
		cells, _ := newReader(line, separator).Read()
		if isHeadingRow(cells) {
			return separator, true
		}
	}
	return 0, false
}

func newReader(text string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma = separator
	r.FieldsPerRecord = -1
	r.TrimLeadingSpace = separator != '\t' // Trimming tabs would swallow empty cells.
	return r
}

func collapseSpace(text string) string {
	return strings.Join(strings.Fields(text), " ")
}

func normalizeHeading(cell string) string {
	return collapseSpace(strings.ToLower(strings.ReplaceAll(cell, "_", " ")))
}

// isHeadingRow reports whether cells have the two headings that every table needs.
func isHeadingRow(cells []string) bool {
	var headings Row
	for _, cell := range cells {
		headings.set(columnByHeading[normalizeHeading(cell)], cell)
	}
	return headings.Name != "" && headings.Ports != ""
}

// parseTable reads from the heading row on. titleLines is how many lines of the file precede that row.
func parseTable(r *csv.Reader, titleLines int) ([]Row, error) {
	headings, _ := r.Read() // headingSeparator has accepted this row.
	columns, err := parseHeadings(headings, titleLines+1)
	if err != nil {
		return nil, err
	}
	var rows []Row
	for {
		cells, err := r.Read()
		if errors.Is(err, io.EOF) {
			return rows, nil
		}
		if parseErr, ok := errors.AsType[*csv.ParseError](err); ok {
			return nil, hint.Wrap(fmt.Errorf("line %d: %w", titleLines+parseErr.StartLine, parseErr.Err),
				"put the whole cell in quotes, and double each quote in it")
		}
		lineInTable, _ := r.FieldPos(0)
		line := titleLines + lineInTable
		row, err := parseRow(cells, columns, line)
		if err != nil {
			return nil, err
		}
		isEmpty := row == Row{Line: line}
		if !isEmpty && !isHeadingRow(cells) {
			rows = append(rows, row)
		}
	}
}

// parseHeadings returns the column for each cell of the heading row. An empty heading gives noColumn.
func parseHeadings(cells []string, line int) ([]column, error) {
	columns := make([]column, len(cells))
	for i, cell := range cells {
		heading := normalizeHeading(cell)
		if heading == "" {
			continue
		}
		c, known := columnByHeading[heading]
		if !known {
			// The heading may be a misspelt "expires". Ignoring it would create users who never expire.
			quoted := display.Clip(cell, maxQuotedHeading)
			nearest := names.Nearest(quoted, slices.Sorted(maps.Keys(columnByHeading)))
			return nil, hint.Wrap(fmt.Errorf("line %d: there is no column %q", line, quoted),
				"remove it, or rename it; the nearest is "+nearest)
		}
		if slices.Contains(columns, c) {
			return nil, hint.Wrap(fmt.Errorf("line %d: column %q stands twice", line, cell), headingHint)
		}
		columns[i] = c
	}
	return columns, nil
}

func parseRow(cells []string, columns []column, line int) (Row, error) {
	row := Row{Line: line}
	for i, cell := range cells {
		value := collapseSpace(cell)
		if value == "" {
			continue
		}
		if i >= len(columns) || columns[i] == noColumn {
			return Row{}, hint.Wrap(fmt.Errorf("line %d: cell %d has no heading", line, i+1),
				`put several ports in quotes, as in "5432, 8080"`)
		}
		row.set(columns[i], value)
	}
	return row, nil
}
