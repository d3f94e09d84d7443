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

// MaxSize is the most that a file may hold.
const MaxSize = 16 << 20

// A Row is one user, as it was typed.
type Row struct {
	Line                            int
	Name, Ports, Expires, Note, Key string
}

// columns maps each heading, in lower case, to its field.
var columns = map[string]func(*Row) *string{
	"name": name, "user": name, "username": name, "user name": name,
	"ports": ports, "port": ports,
	"expires": expires, "expiry": expires,
	"note": note, "notes": note, "comment": note,
	"key": key, "public key": key,
}

func name(r *Row) *string    { return &r.Name }
func ports(r *Row) *string   { return &r.Ports }
func expires(r *Row) *string { return &r.Expires }
func note(r *Row) *string    { return &r.Note }
func key(r *Row) *string     { return &r.Key }

const shape = "start the table with a row such as: name,ports,expires,note"

// Parse reads decoded text. Cells may be parted by commas, semicolons or tabs, and titles may stand above the
// heading row. An error names the line.
func Parse(text string) ([]Row, error) {
	skipped := 0
	for line := range strings.Lines(text) {
		for _, separator := range ",;\t|" {
			if cells, _ := reader(line, separator).Read(); isHeading(cells) {
				return parseTable(reader(text, separator), skipped)
			}
		}
		if text, skipped = text[len(line):], skipped+1; skipped > 20 {
			break
		}
	}
	return nil, hint.New("no row has the headings name and ports", shape)
}

func reader(text string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.TrimLeadingSpace = separator, -1, separator != '\t'
	return r
}

func heading(cell string) string {
	return strings.Join(strings.Fields(strings.ToLower(strings.ReplaceAll(cell, "_", " "))), " ")
}

func isHeading(cells []string) bool {
	var seen Row
	for _, cell := range cells {
		if field := columns[heading(cell)]; field != nil {
			*field(&seen) = cell
		}
	}
	return seen.Name != "" && seen.Ports != ""
}

func parseTable(r *csv.Reader, skipped int) (rows []Row, _ error) {
	headings, _ := r.Read() // Parse has read it once
	var seen Row
	for _, cell := range headings {
		// An unknown column may be a misspelt expiry, which must not pass for none.
		if field := columns[heading(cell)]; field == nil && heading(cell) != "" {
			return nil, hint.Wrap(fmt.Errorf("line %d: there is no column %q", skipped+1, display.Clip(cell, 40)),
				"remove it, or rename it; the nearest is "+names.Nearest(display.Clip(cell, 40), slices.Sorted(maps.Keys(columns))))
		} else if field != nil && *field(&seen) != "" {
			return nil, hint.Wrap(fmt.Errorf("line %d: column %q stands twice", skipped+1, cell), shape)
		} else if field != nil {
			*field(&seen) = cell
		}
	}
	for {
		cells, err := r.Read()
		if bad, ok := errors.AsType[*csv.ParseError](err); ok {
			return nil, hint.Wrap(fmt.Errorf("line %d: %w", skipped+bad.StartLine, bad.Err), "put the whole cell in quotes, and double each quote in it")
		}
		if errors.Is(err, io.EOF) {
			return rows, nil
		}
		var row Row
		line, _ := r.FieldPos(0)
		for i, cell := range cells {
			if cell = strings.Join(strings.Fields(cell), " "); i < len(headings) && heading(headings[i]) != "" {
				*columns[heading(headings[i])](&row) = cell
			} else if cell != "" {
				return nil, hint.Wrap(fmt.Errorf("line %d: cell %d has no heading", skipped+line, i+1), `put several ports in quotes, as in "5432, 8080"`)
			}
		}
		if row != (Row{}) && !isHeading(cells) {
			row.Line = skipped + line
			rows = append(rows, row)
		}
	}
}
