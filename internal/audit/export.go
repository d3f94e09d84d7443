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

// Formats has the writers of an export, by the ending of its file name.
var Formats = map[string]func(io.Writer, iter.Seq2[Event, error]) error{"csv": writeCSV, "jsonl": writeJSONLines}

// writeJSONLines writes an event per line.
func writeJSONLines(w io.Writer, events iter.Seq2[Event, error]) error {
	buffered := bufio.NewWriter(w)
	lines := json.NewEncoder(buffered)
	for e, err := range events {
		if err == nil {
			err = lines.Encode(e)
		}
		if err != nil {
			return err
		}
	}
	return buffered.Flush()
}

// writeCSV writes a header and a row per event.
func writeCSV(w io.Writer, events iter.Seq2[Event, error]) error {
	rows := csv.NewWriter(w)
	if err := rows.Write([]string{"id", "time", "kind", "actor", "user", "address", "session", "target", "detail", "count"}); err != nil {
		return err
	}
	for e, err := range events {
		if err == nil {
			err = rows.Write([]string{
				strconv.FormatInt(e.ID, 10), e.Time.UTC().Format(time.RFC3339Nano), string(e.Kind),
				cell(e.Actor), cell(e.User), cell(e.Address), cell(e.Session), cell(e.Target), cell(e.Detail), strconv.Itoa(e.Count),
			})
		}
		if err != nil {
			return err
		}
	}
	rows.Flush()
	return rows.Error()
}

// cell keeps a spreadsheet from taking text for a formula.
func cell(text string) string {
	text = display.Printable(text)
	if strings.IndexAny(strings.TrimSpace(text), "=+-@") == 0 {
		return "'" + text
	}
	return text
}
