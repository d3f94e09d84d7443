package audit

import (
	"bufio"
	"encoding/csv"
	"encoding/json"
	"io"
	"iter"
	"strconv"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/text/display"
)

// Formats has the function that writes each export format, by file name extension. Each stops at the first error.
var Formats = map[string]func(io.Writer, iter.Seq2[Event, error]) error{
	"csv":   writeCSV,
	"jsonl": writeJSONLines,
}

// writeJSONLines writes an event per line.
func writeJSONLines(w io.Writer, events iter.Seq2[Event, error]) error {
	buffered := bufio.NewWriter(w)
	encoder := json.NewEncoder(buffered)
	for event, err := range events {
		if err != nil {
			return err
		}
		if err := encoder.Encode(event); err != nil {
			return err
		}
	}
	return buffered.Flush()
}

// writeCSV writes a header and a row per event.
func writeCSV(w io.Writer, events iter.Seq2[Event, error]) error {
	rows := csv.NewWriter(w)
	if err := rows.Write(csvHeader); err != nil {
		return err
	}
	for event, err := range events {
		if err != nil {
			return err
		}
		if err := rows.Write(csvRow(event)); err != nil {
			return err
		}
	}
	rows.Flush()
	return rows.Error()
}

var csvHeader = []string{"id", "time", "kind", "actor", "user", "address", "session", "target", "detail", "count"}

func csvRow(e Event) []string {
	return []string{
		strconv.FormatInt(e.ID, 10),
		e.Time.UTC().Format(time.RFC3339Nano),
		string(e.Kind),
		escapeCell(e.Actor),
		escapeCell(e.User),
		escapeCell(e.Address),
		escapeCell(e.Session),
		escapeCell(e.Target),
		escapeCell(e.Detail),
		strconv.Itoa(e.Count),
	}
}

// escapeCell makes text printable, and keeps a spreadsheet from taking it for a formula.
func escapeCell(text string) string {
	text = display.Printable(text)
	looksLikeFormula := strings.IndexAny(strings.TrimSpace(text), "=+-@") == 0
	if looksLikeFormula {
		return "'" + text
	}
	return text
}
